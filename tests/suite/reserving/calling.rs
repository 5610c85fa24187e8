//! The call itself: twice, late, and without room.

use super::*;

const STATUS: Method = |mut it| it.status();

#[apply(isolated)]
fn the_first_call_takes_25_numbers_and_the_second_none() {
    assert_eq!(reserve_and_crowd(0), Vec::from_iter(3..28));
    let _full = fill_table();
    reserve_descriptors().unwrap();
}

#[apply(isolated)]
fn it_keeps_off_the_standard_numbers() {
    // That helper checks that they are still free.
    without_standard_streams(reserve_descriptors).unwrap();
}

#[apply(isolated)]
fn a_call_without_room_takes_nothing_and_can_be_repeated() {
    let mut full = fill_table();
    for free in [0, 24] {
        full.truncate(full.len() - free);
        let error = reserve_descriptors().unwrap_err();
        assert_eq!(error.raw_os_error(), Some(libc::EMFILE));
    }
    assert_right_descriptors(STATUS);
    drop(full);
    assert_eq!(reserve_and_crowd(0), Vec::from_iter(3..28));
}

#[apply(isolated)]
fn a_late_call_does_no_harm() {
    crowd(CROWD);
    reserve_and_crowd(CROWD / 4);
    with_each_method(assert_right_descriptors);
}

#[apply(isolated)]
fn the_table_is_short_after_a_late_call_if_the_sources_are_low() {
    crowd(100);
    let status = File::create("status").unwrap();
    crowd(CROWD);
    reserve_and_crowd(CROWD / 4);
    assert!(table_size_with(STATUS, status) <= SHORT);
}
