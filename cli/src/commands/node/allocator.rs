//! Left alone, glibc's allocator keeps for each thread the most that it ever held, and an idle
//! storage server has three times the heap that it uses.

use std::{env, os::unix::process::CommandExt, process::Command};

const VARIABLE: &str = "GLIBC_TUNABLES";
/// glibc withholds that from a program with raised privileges, which must not load itself for ever.
const TRIED: &str = "TRACEDOOR_TUNED";
/// One heap for all threads. A stream's blocks stay within it, and larger things are given back.
const TUNABLES: &str = "glibc.malloc.arena_max=1:glibc.malloc.mmap_threshold=524288:glibc.malloc.trim_threshold=4194304";

/// glibc reads its settings only as a program loads, so this loads the program again, in the same
/// process. An operator's own settings stand.
pub(super) fn tune() {
    let wanted = cfg!(target_env = "gnu")
        && [VARIABLE, TRIED].iter().all(|name| env::var_os(name).is_none());
    let mut args = env::args_os();
    if let (true, Ok(program), Some(name)) = (wanted, env::current_exe(), args.next()) {
        // It returns only if it fails, and the node does as well without.
        drop(
            Command::new(program)
                .arg0(name)
                .args(args)
                .env(VARIABLE, TUNABLES)
                .env(TRIED, "1")
                .exec(),
        );
    }
}
