//! Left alone, glibc's allocator keeps for each thread the most that it ever held, and an idle
//! storage server has three times the heap that it uses.

use std::{env, os::unix::process::CommandExt, process::Command};

const VARIABLE: &str = "GLIBC_TUNABLES";
/// glibc withholds that from a program with raised privileges, which must not load itself for ever.
const TRIED: &str = "TRACEDOOR_TUNED";
/// One heap for all threads. A stream's blocks stay within it, and larger things are given back.
const TUNABLES: [&str; 3] = ["arena_max=1", "mmap_threshold=524288", "trim_threshold=4194304"];

/// glibc reads its settings only as a program loads, so this loads the program again, in the same
/// process. An operator's own settings stand.
pub(crate) fn tune() {
    let is_settled = [VARIABLE, TRIED].iter().any(|name| env::var_os(name).is_some());
    if is_settled || !cfg!(target_env = "gnu") {
        return;
    }
    let mut args = env::args_os();
    let (Ok(program), Some(name)) = (env::current_exe(), args.next()) else { return };
    let tunables = TUNABLES.map(|setting| format!("glibc.malloc.{setting}")).join(":");
    let mut again = Command::new(program);
    again.arg0(name).args(args).env(VARIABLE, tunables).env(TRIED, "1");
    // It returns only if it fails, and the node works without.
    drop(again.exec());
}
