//! What a stream hands over.

use super::*;

const LONGEST: usize = 64 * 1024;

#[apply(isolated)]
fn each_piece_comes_as_soon_as_it_is_written_and_half_lines_do_not_mix() {
    on_each_front(|front| {
        let (mut command, mut go) = paced(
            r"printf 'one\nha'; printf 'ot' >&2; read _; printf 'her\377\n' >&2; read _; printf 'lf\n> '; read _; printf last; exec >&-; read _",
        );
        let mut stream = front.stream(&mut command, DEFAULTS);
        let expected = [out(b"one\n"), err(b"other\xff\n"), out(b"half\n")];
        for (index, line) in expected.into_iter().enumerate() {
            assert_eq!(stream.line(), Some(line));
            if index == 2 {
                assert_eq!(stream.chunk(), Some(out(b"> ")));
            }
            writeln!(go).unwrap();
        }
        assert_eq!(stream.line(), Some(out(b"last")));
        writeln!(go).unwrap();
        assert_eq!(
            (stream.line(), stream.chunk(), stream.line()),
            (None, None, None)
        );
        let done = stream.finish().check().unwrap();
        assert!(done.stdout.is_empty() && done.stderr.is_empty() && !done.pipes_left_open);
    });
}

#[apply(isolated)]
fn a_program_that_cannot_start_is_the_error_of_stream_itself() {
    on_each_front(|front| {
        for options in [DEFAULTS, DEFAULTS.timeout(AGES)] {
            let error = front
                .try_stream(&mut Command::new("/missing"), options)
                .err()
                .unwrap();
            assert_eq!(error.kind(), io::ErrorKind::NotFound);
        }
    });
}

#[apply(isolated)]
fn memory_does_not_grow_with_the_output() {
    let size = runner::setting("RAWSPAWN_TEST_STREAMED", 100_000 * runner::rounds()) as usize;
    on_each_front(|front| {
        for (source, line) in [("cat /dev/zero", LONGEST), ("yes $(printf %0999d 0)", 1000)] {
            let mut stream = front.stream(
                &mut sh(&format!("{source} | head -c {size}")),
                DEFAULTS.keep_tail(10),
            );
            let (before, mut total) = (allocations::bytes_in_use(), 0);
            while let Some((_, bytes)) = stream.line() {
                assert_eq!(bytes.len(), line.min(size - total));
                assert!(allocations::bytes_in_use() < before + 2_000_000);
                total += bytes.len();
            }
            assert_eq!((total, stream.finish().stdout_tail.len()), (size, 10));
        }
    });
}

#[apply(isolated)]
fn random_output_that_is_split_at_random_comes_back_whole_and_in_order() {
    let first_seed = runner::setting("RAWSPAWN_TEST_SEED", 0);
    on_each_front(|front| {
        for seed in first_seed..first_seed + runner::rounds() / 50 + 2 {
            let mut random = fastrand::Rng::with_seed(seed);
            let written = [(); 2].map(|()| {
                let (length, rarity) =
                    (random.usize(..200_000), [2, 80, 100_000][random.usize(..3)]);
                let byte = |_| {
                    if random.u32(..rarity) == 0 {
                        b'\n'
                    } else {
                        random.u8(11..)
                    }
                };
                Vec::from_iter((0..length).map(byte))
            });
            let [(first, to_stdout), (second, to_stderr)] = [(); 2].map(|()| io::pipe().unwrap());
            let mut command = sh("cat <&3 & cat <&4 >&2; wait");
            let mut stream =
                front.stream(command.fd(3, first).fd(4, second), DEFAULTS.keep_tail(100));
            let mut read = [Vec::new(), Vec::new()];
            let done = thread::scope(|scope| {
                for (mut pipe, bytes) in [to_stdout, to_stderr].into_iter().zip(&written) {
                    let (mut random, mut rest) = (random.fork(), &bytes[..]);
                    scope.spawn(move || {
                        while !rest.is_empty() {
                            let length = random.usize(1..=rest.len().min(5000));
                            pipe.write_all(rest.split_off(..length).unwrap()).unwrap();
                        }
                    });
                }
                for _ in 0..random.usize(..100_000) {
                    let is_line = random.u8(..) > 8;
                    let Some((source, bytes)) = (if is_line {
                        stream.line()
                    } else {
                        stream.chunk()
                    }) else {
                        break;
                    };
                    let stream = source as usize;
                    read[stream].extend(&bytes);
                    let is_whole = bytes.ends_with(b"\n")
                        || bytes.len() == LONGEST
                        || read[stream] == written[stream];
                    assert!(
                        !is_line || is_whole && !bytes[..bytes.len() - 1].contains(&b'\n'),
                        "seed {seed}"
                    );
                }
                stream.finish()
            });
            read[0].extend(done.stdout);
            read[1].extend(done.stderr);
            assert!(read == written, "seed {seed}");
            let tails = written
                .each_ref()
                .map(|bytes| &bytes[bytes.len().saturating_sub(100)..]);
            assert_eq!([done.stdout_tail, done.stderr_tail], tails, "seed {seed}");
        }
    });
}

#[cfg(feature = "tokio")]
#[apply(isolated)]
fn a_cancelled_next_line_loses_and_repeats_nothing() {
    let (mut command, mut go) = paced("cat");
    let mut stream = rawspawn::tokio::Command::from(take(&mut command))
        .stream(DEFAULTS)
        .unwrap();
    crate::asynchronous::block_on(async {
        for round in 0..runner::rounds() / 10 {
            let line = format!("line {round}\n");
            for byte in line.bytes() {
                tokio::select! {
                    biased;
                    early = stream.next_line() => panic!("{early:?}"),
                    () = tokio::task::yield_now() => go.write_all(&[byte]).unwrap(),
                }
            }
            assert_eq!(
                stream.next_line().await.unwrap().unwrap().bytes,
                line.as_bytes()
            );
        }
        drop(go);
        assert_eq!(stream.next_line().await.unwrap(), None);
    });
}

#[cfg(feature = "tokio")]
#[apply(isolated)]
fn hundreds_of_streams_share_a_runtime_and_a_small_table() {
    limit_descriptors(1024);
    let (input, count) = (noise(100_000), runner::rounds().min(200));
    let options = DEFAULTS.input(&input).timeout(AGES).idle_timeout(AGES);
    let start = |_| {
        rawspawn::tokio::Command::new("cat")
            .stream(options)
            .unwrap()
    };
    let streams = Vec::from_iter((0..count).map(start));
    crate::asynchronous::block_on(async {
        let mut readers = tokio::task::JoinSet::new();
        for mut stream in streams {
            readers.spawn(async move {
                let mut read = Vec::<u8>::new();
                while let Some(line) = stream.next_line().await.unwrap() {
                    read.extend(line.bytes);
                }
                stream.finish().await.unwrap().check().unwrap();
                read
            });
        }
        assert!(readers.join_all().await.iter().all(|read| *read == input));
    });
    assert_no_children();
}

#[apply(isolated)]
fn a_long_line_is_not_cut_inside_a_character() {
    on_each_front(|front| {
        for (indent, character) in [
            (0, "€"),
            (2, "€"),
            (1, "é"),
            (1, "🦀"),
            (2, "🦀"),
            (3, "🦀"),
        ] {
            let line = " ".repeat(indent) + &character.repeat(50_000) + "\n";
            let pieces = front
                .stream(&mut sh("cat"), DEFAULTS.input(line.as_bytes()))
                .lines();
            assert!(pieces.len() > 1 && pieces[0].1.len() > LONGEST - 4);
            assert!(String::from_iter(pieces.iter().map(|(_, bytes)| text(bytes))) == line);
        }
    });
}
