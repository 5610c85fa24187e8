use rawspawn::process::{Command, RunOptions, RunOutput};
use std::{fs, io, path::Path, thread, time::Duration};

/// Adds the CPU time, the peak of memory in bytes, and whether the limit on that killed a process.
fn judge(command: &mut Command, cgroup: &Path, most_bytes: u64) -> io::Result<(RunOutput, Duration, u64, bool)> {
    fs::create_dir(cgroup)?;
    let number = |file, key| {
        let text = fs::read_to_string(cgroup.join(file))?;
        let number = text.lines().find_map(|line| line.strip_prefix(key)?.parse::<u64>().ok());
        number.ok_or_else(|| io::Error::other(format!("{file} has no {key}")))
    };
    let mut run = || {
        fs::write(cgroup.join("memory.max"), most_bytes.to_string())?;
        if cgroup.join("memory.swap.max").try_exists()? {
            fs::write(cgroup.join("memory.swap.max"), "0")?;
        }
        let options = RunOptions::new().timeout(Duration::from_secs(60)).end_leftovers(true);
        let done = command.cgroup(fs::File::open(cgroup)?).setsid(true).run(options)?;
        let time = Duration::from_micros(number("cpu.stat", "usage_usec ")?);
        Ok((done, time, number("memory.peak", "")?, number("memory.events", "oom_kill ")? > 0))
    };
    let verdict = run();
    fs::write(cgroup.join("cgroup.kill"), "1")?; // Without a sandbox, a daemon may be left.
    while number("cgroup.events", "populated ")? > 0 {
        thread::sleep(Duration::from_millis(1));
    }
    fs::remove_dir(cgroup).and(verdict)
}
