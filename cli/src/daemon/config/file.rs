//! The keys of the station's config file.

use super::reader::{Key, Keyed, list, single, switch};
use super::{Options, value};

const KEYS: &[Key<Options>] = &[
    list("interface", |to, text| value::interface(text).map(|it| to.interface.push(it))),
    list("peer", |to, text| value::peer(text).map(|it| to.peer.push(it))),
    single("listen", |to, text| value::word(text).map(|it| to.listen = Some(it))),
    single("key-file", |to, text| value::key_file(text).map(|it| to.key_file = Some(it))),
    list("directory", |to, text| value::server(text).map(|it| to.directory.push(it))),
    single("directory-key-file", |to, text| {
        value::key_file(text).map(|it| to.directory_key_file = Some(it))
    }),
    single("socket", |to, text| value::socket(text).map(|it| to.socket = Some(it))),
    single("socket-group", |to, text| value::group(text).map(|it| to.socket_group = Some(it))),
    single("max-connections", |to, text| {
        value::count(text).map(|it| to.max_connections = Some(it))
    }),
    single("max-members", |to, text| value::count(text).map(|it| to.max_members = Some(it))),
    single("max-buffered", |to, text| {
        value::buffer_size(text).map(|it| to.max_buffered = Some(it))
    }),
    single("user", |to, text| value::user(text).map(|it| to.user = Some(it))),
    single("name", |to, text| value::name(text).map(|it| to.name = Some(it))),
    single("cluster", |to, text| value::name(text).map(|it| to.cluster = Some(it))),
    single("link", |to, text| value::word(text).map(|it| to.link = Some(it))),
    single("wait", |to, text| value::word(text).map(|it| to.wait = Some(it))),
    switch("busy-poll", |to, text| value::switch(text).map(|it| to.busy_poll = Some(it))),
    single("cpu", |to, text| value::cpu(text).map(|it| to.cpu = Some(it))),
    switch("lock-memory", |to, text| value::switch(text).map(|it| to.lock_memory = Some(it))),
    single("expect", |to, text| value::expect(text).map(|it| to.expect = Some(it))),
    single("tie-breaker", |to, text| value::name(text).map(|it| to.tie_breaker = Some(it))),
    single("suspect-after", |to, text| {
        value::suspect_after(text).map(|it| to.suspect_after = Some(it))
    }),
    single("remove-after", |to, text| {
        value::remove_after(text).map(|it| to.remove_after = Some(it))
    }),
    single("log-level", |to, text| value::level(text).map(|it| to.log_level = Some(it))),
    single("log-format", |to, text| value::word(text).map(|it| to.log_format = Some(it))),
    single("metrics", |to, text| value::metrics(text).map(|it| to.metrics = Some(it))),
    list("fault", |to, text| value::fault(text).map(|it| to.fault.push(it))),
];

impl Keyed for Options {
    const KEYS: &[Key<Self>] = KEYS;
    const LIST_EXAMPLE: &str = r#"fault = ["a=1", "b=2"]"#;

    fn check(&self) -> Result<(), String> {
        if self.interface.len() > 2 {
            return Err("a station has at most two interfaces: leave out the others".into());
        }
        Ok(())
    }
}
