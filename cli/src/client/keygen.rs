//! `xamp keygen`.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use xamp::Keyring;

use crate::exit::{self, Stop};

pub(super) fn run(file: Option<&Path>) -> Result<(), Stop> {
    let line = Keyring::generate_line()
        .map_err(|cause| Stop::Failed(format!("the system gives no random bytes: {cause}")))?;
    let Some(path) = file else { return exit::print(line) };
    let failed = |cause: std::io::Error| {
        Stop::Failed(match cause.kind() {
            ErrorKind::AlreadyExists => format!(
                "{path:?} exists, and is left as it is; to add a key, run `xamp keygen >> FILE`"
            ),
            _ => format!("cannot write {path:?}: {cause}; choose another place"),
        })
    };
    let mut file =
        File::options().write(true).create_new(true).mode(0o600).open(path).map_err(failed)?;
    file.write_all(line.as_bytes()).and_then(|()| file.sync_all()).map_err(|cause| {
        _ = std::fs::remove_file(path);
        failed(cause)
    })?;
    let id = Keyring::parse(line).map_err(Stop::failed)?.ids().concat();
    exit::print(format_args!(
        "wrote key {id} to {path:?}; copy it to every host that is to use it\n"
    ))
}
