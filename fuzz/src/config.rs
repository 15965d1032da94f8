//! The config file. Any bytes give a complaint, or settings that print as a file with the same.

use xamp_cli::read_config;

/// Plays one input.
pub fn run(input: &[u8]) {
    match read_config(input) {
        Ok(settings) => {
            let printed = settings.to_string();
            assert_eq!(read_config(printed.as_bytes()), Ok(settings), "{printed}");
        }
        Err(complaint) => assert!(!complaint.is_empty()),
    }
}

/// Every key, in each encoding.
pub fn seeds() -> Vec<Vec<u8>> {
    let files = [
        "interface = ['lan0']\nlink = \"xdp\"\nwait = 'spin'\nbusy-poll = true\n",
        "socket = \"/run/\\u00e4.sock\"\nsocket-group = 100\n",
        "name = \"Zürich\" # here\ncluster = 1_000\n",
        "cpu = 1\r\nlock-memory = 'no'\r\nlog-level = \"debug\"\r\n",
        "expect = 4\ntie-breaker = \"\"\"s\"\"\"\n",
        "suspect-after = \"1.5s\"\n",
        "remove-after = \"1m 500ms\"\n",
        // The longest time there is, which mutation would not come upon.
        "remove-after = \"18446744073709551615s 999999999ns\"\n",
        "fault = ['loss=0.1', 'duplicate=1', 'reorder=0', 'deaf=yes', 'dumb=no', 'seed=1']\n",
        "fault = ['clock-offset=-3600s', 'clock-drift-ppm=1e3']\n",
        "interface = ['lan0', 'lan1']\npeer = ['db:9', 'fd00::1']\nlisten = 9\nkey-file = 'key'\n",
        "max-connections = 9\nmax-members = 9\nmax-buffered = '1GiB'\nuser = 'nobody'\n",
        "fault = ['delay=5ms', 'jitter=2ms']\n",
        "[section]\nkey = { date = 1979-05-27T07:32:00Z }\n",
    ];
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{text}").encode_utf16().flat_map(bytes).collect()
    };
    (files.into_iter())
        .flat_map(|it| [it.into(), utf16(it, u16::to_le_bytes), utf16(it, u16::to_be_bytes)])
        .collect()
}
