//! Making and reading key files. No station here has a link.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;
use xamp::Keyring;

use super::support::*;
use crate::support::{Program, Site};

#[test]
fn keygen_makes_a_private_file_and_never_overwrites() {
    let site = Site::new();
    let path = site.folder.path().join("key");
    let keygen = || Program::start(site.xamp("keygen").arg(&path));
    let said = keygen().succeeds().stdout();
    let key = fs::read_to_string(&path).unwrap();
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(said.contains(&Keyring::parse(&key).unwrap().ids()[0]), "{said}");
    assert_hidden(key.trim(), &said);

    keygen().fails(1, ["exists", "to add a key"]);
    assert_eq!(fs::read_to_string(&path).unwrap(), key);
}

#[test]
fn keygen_with_no_file_prints_a_new_key_and_nothing_else() {
    let [first, second] = [(); 2].map(|()| Site::new().run("keygen").succeeds().stdout());
    assert_ne!(first, second);
    assert_eq!(Keyring::parse(first + &second).unwrap().ids().len(), 2);
}

#[test]
fn a_key_file_that_others_can_read_gets_a_warning() {
    let (site, file) = (Site::new(), KeyFile::new());
    for (mode, warns) in [(0o600, false), (0o400, false), (0o640, true), (0o604, true)] {
        fs::set_permissions(file.path(), Permissions::from_mode(mode)).unwrap();
        let mut station = site.serve(&file.added_to(""));
        site.status();
        station.signal(Signal::SIGTERM);
        assert_eq!(station.succeeds().stderr().contains("chmod 600"), warns, "{mode:o}");
    }
}

#[test]
fn a_damaged_key_is_refused_by_its_line_and_not_quoted() {
    let (site, key) = (Site::new(), new_key());
    for (line, cause) in [
        (key[1..].to_owned(), "not 63"),
        (format!("{key}{key}"), "not 128"),
        (format!("key = \"{key}\""), "character 1 is no hex digit"),
    ] {
        let file = KeyFile::with(&["# ours", &line]);
        let mut station = Program::start(&mut site.xampd(&file.added_to("")));
        station.fails(2, [":2: ", cause]);
        assert_hidden(&key, &station.stderr());
    }
}

#[test]
fn a_key_in_the_wrong_place_is_not_repeated() {
    let site = Site::new();
    // One that starts with a digit reads as another kind of TOML than one with a letter.
    for key in ["1", "a"].map(|first| format!("{first}{}", &new_key()[1..])) {
        let config = |text: String| {
            let path = tempfile::NamedTempFile::new_in(&site.folder).unwrap().keep().unwrap().1;
            fs::write(&path, text).unwrap();
            format!("--config {}", path.display())
        };
        for flags in [
            format!("--key-file {key}"),
            format!("--key-file {} --check-config", key.to_uppercase()),
            config(format!("key-file = '{key}'")),
            config(format!("key-file = {key}")),
            config(format!("key = '{key}'")),
            // The key file, given as the config.
            config(format!("{key}\n")),
        ] {
            let mut station = Program::start(&mut site.xampd(&flags));
            assert_eq!(station.wait(), Some(2), "{flags}");
            assert_hidden(&key, &(station.stdout() + &station.stderr()));
        }
    }
}

#[test]
fn checking_the_config_shows_the_keys_ids_only() {
    let (site, key) = (Site::new(), new_key());
    let file = KeyFile::with(&[&key]);
    let shown =
        Program::start(&mut site.xampd(&file.added_to("--check-config"))).succeeds().stdout();
    assert!(shown.contains(&Keyring::parse(&key).unwrap().ids()[0]), "{shown}");
    assert_hidden(&key, &shown);
}
