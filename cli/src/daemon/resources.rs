//! What the process takes of its host: threads, descriptors, a CPU, and memory that stays in RAM.

use std::thread;

use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::mman::{MlockAllFlags, mlockall, munlockall};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit, setrlimit};
use nix::unistd::Pid;

use crate::exit::Stop;

/// Past its limit on locked memory a process can allocate nothing, so the limit must be far off.
const LOCKABLE_BYTES: usize = 1 << 30;

pub(crate) fn start_thread(name: &str, work: impl FnOnce() + Send + 'static) -> Result<(), Stop> {
    (thread::Builder::new().name(name.to_owned()).spawn(work).map(drop))
        .map_err(|cause| Stop::Failed(format!("cannot start a thread: {cause}")))
}

/// Each client takes a descriptor, and the usual soft limit is 1,024.
pub(crate) fn raise_open_file_limit() {
    if let Err(cause) = raise(Resource::RLIMIT_NOFILE) {
        tracing::warn!("cannot raise the limit on open files: {cause}; fewer clients can connect");
    }
}

/// Lifting the hard limit takes `CAP_SYS_RESOURCE`. If it all fails, `lock_memory` finds out.
pub(super) fn raise_locked_memory_limit() {
    _ = setrlimit(Resource::RLIMIT_MEMLOCK, RLIM_INFINITY, RLIM_INFINITY)
        .or_else(|_| raise(Resource::RLIMIT_MEMLOCK));
}

fn raise(resource: Resource) -> nix::Result<()> {
    getrlimit(resource).and_then(|(_, hard)| setrlimit(resource, hard, hard))
}

pub(super) fn pin_this_thread(cpu: usize) -> Result<(), Stop> {
    let mut cpus = CpuSet::new();
    cpus.set(cpu).and_then(|()| sched_setaffinity(Pid::from_raw(0), &cpus)).map_err(|_| {
        Stop::Failed(format!("cannot run on CPU {cpu}: give --cpu one that this process may use"))
    })
}

/// What is mapped now is read in at once. What is mapped later takes memory only once it is used.
pub(super) fn lock_memory() -> Result<(), Stop> {
    let later = MlockAllFlags::from_bits_retain(nix::libc::MCL_FUTURE | nix::libc::MCL_ONFAULT);
    let is_locked = mlockall(MlockAllFlags::MCL_CURRENT).and_then(|()| mlockall(later)).is_ok();
    let mut trial = Vec::<u8>::new();
    if is_locked && std::hint::black_box(&mut trial).try_reserve(LOCKABLE_BYTES).is_ok() {
        // An allocation that nothing uses could be optimised away.
        std::hint::black_box(trial);
        return Ok(());
    }
    _ = munlockall();
    let cure = "give xampd `ulimit -l unlimited` or, without --user, CAP_IPC_LOCK; or leave out \
                --lock-memory";
    Err(Stop::Failed(format!("cannot lock enough memory: {cure}")))
}
