//! The parsers at both ends of the socket, for the fuzz targets.

use std::os::unix::net::UnixStream;

use crate::Reader;

/// What a connection makes of a stream that comes in reads of these sizes, over and over.
pub fn requests(stream: &[u8], read_sizes: &[usize]) -> Vec<String> {
    crate::request::transcript::steps(stream, read_sizes)
}

/// A client's reader on any stream.
pub fn reader(stream: UnixStream) -> Reader {
    Reader::new(stream)
}
