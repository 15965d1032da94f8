//! How each type stands in a message.

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::sync::Arc;

use xamp::Rules;
use xamp_lse::{Malformed, Put, Reader};

use crate::limits::MAX_ADDRESS_BYTES;
use crate::member::{Origin, StationId};
use crate::{Attributes, Domain, Group, Member};

/// Room for the longest rules that there are.
const MAX_RULES_BYTES: usize = 9_000;

pub(crate) trait Wire: Sized {
    /// Appends at least one byte.
    fn put(&self, out: &mut Vec<u8>);
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed>;
}

/// Writes a struct as its length and its fields, so that a later release can add more at the end.
macro_rules! record {
    ($type:ty { $($field:ident),+ }) => {
        impl $crate::wire::Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                $crate::wire::put_record(out, |out| { $($crate::wire::Wire::put(&self.$field, out);)+ });
            }

            fn read(reader: &mut xamp_lse::Reader<'_>) -> Result<Self, xamp_lse::Malformed> {
                let reader = &mut $crate::wire::read_record(reader)?;
                Ok(Self { $($field: $crate::wire::Wire::read(reader)?),+ })
            }
        }
    };
}

/// Writes an enum as a byte, and then its variant's fields.
macro_rules! choice {
    ($type:ty { $($tag:literal $variant:ident $({ $($field:ident),+ })?),+ }) => {
        impl $crate::wire::Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $({ $($field),+ })? => {
                        out.push($tag);
                        $($($crate::wire::Wire::put($field, out);)+)?
                    })+
                }
            }

            fn read(reader: &mut xamp_lse::Reader<'_>) -> Result<Self, xamp_lse::Malformed> {
                match reader.u8()? {
                    $($tag => Ok(Self::$variant $({ $($field: $crate::wire::Wire::read(reader)?),+ })?),)+
                    _ => Err(xamp_lse::Malformed("an unknown choice")),
                }
            }
        }
    };
}

pub(crate) use {choice, record};

/// Writes a type through the functions given.
macro_rules! plain {
    ($type:ty, |$value:ident, $out:ident| $put:expr, |$reader:ident| $read:expr) => {
        impl Wire for $type {
            fn put(&self, $out: &mut Vec<u8>) {
                let $value = self;
                $put;
            }

            fn read($reader: &mut Reader<'_>) -> Result<Self, Malformed> {
                $read
            }
        }
    };
}

/// Text for people, or an address: short, and with no control characters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Text(pub(crate) Arc<str>);

impl Text {
    pub(crate) fn new(text: &str) -> Self {
        let short = &text[..text.floor_char_boundary(MAX_ADDRESS_BYTES)];
        Self(short.replace(char::is_control, "?").into())
    }
}

/// A random number, which is written whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tag(pub(crate) u64);

pub(crate) fn put_record(out: &mut Vec<u8>, put_fields: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    put_fields(out);
    let length = out.len() - start;
    out.put_count(length);
    let prefix = out.len() - start - length;
    out[start..].rotate_right(prefix);
}

pub(crate) fn read_record<'a>(reader: &mut Reader<'a>) -> Result<Reader<'a>, Malformed> {
    bytes(reader, usize::MAX).map(Reader::new)
}

fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    out.put_count(bytes.len());
    out.extend_from_slice(bytes);
}

fn bytes<'a>(reader: &mut Reader<'a>, limit: usize) -> Result<&'a [u8], Malformed> {
    let length = reader.count(limit)?;
    reader.bytes(length)
}

fn text<T>(
    reader: &mut Reader<'_>,
    limit: usize,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Result<T, Malformed> {
    str::from_utf8(bytes(reader, limit)?).ok().and_then(parse).ok_or(Malformed("a bad text"))
}

plain!(u64, |it, out| out.put_number(*it), |reader| reader.number());
plain!(bool, |it, out| out.put_flag(*it), |reader| reader.flag());
plain!(Tag, |it, out| out.put_u64(it.0), |reader| reader.u64().map(Self));
plain!(StationId, |it, out| out.put_u64(it.0), |reader| reader.u64().map(Self));
plain!(NonZeroU16, |it, out| out.put_u16(it.get()), |reader| {
    Self::new(reader.u16()?).ok_or(Malformed("a count is zero"))
});
plain!(Arc<str>, |it, out| out.put_name(it), |reader| reader.name().map(Self::from));
plain!(Box<[u8]>, |it, out| put_bytes(out, it), |reader| bytes(reader, usize::MAX).map(Self::from));
plain!(Text, |it, out| put_bytes(out, it.0.as_bytes()), |reader| {
    text(reader, MAX_ADDRESS_BYTES, |it| Some(Self::new(it)))
});
plain!(SocketAddr, |it, out| put_bytes(out, it.to_string().as_bytes()), |reader| {
    text(reader, MAX_ADDRESS_BYTES, |it| it.parse().ok())
});
plain!(Domain, |it, out| put_bytes(out, it.as_str().as_bytes()), |reader| {
    text(reader, usize::MAX, |it| it.parse().ok())
});
plain!(Attributes, |it, out| put_bytes(out, it.as_str().as_bytes()), |reader| {
    text(reader, usize::MAX, Self::from_text)
});
plain!(Rules, |it, out| put_bytes(out, it.to_string().as_bytes()), |reader| {
    text(reader, MAX_RULES_BYTES, |it| it.parse().ok())
});

record!(Group { name, scope });
record!(Origin { domain, name, id });
record!(Member { origin, name, serial, attributes });

impl<T: Wire> Wire for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        out.put_option(self.as_ref(), |out, value| value.put(out));
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.option(T::read)
    }
}

/// A list grows only as its values are read, so a false count costs nothing.
impl<T: Wire> Wire for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        out.put_list(self, |out, value| value.put(out));
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.list(1 << 16, T::read)
    }
}

impl<T: Wire> Wire for Arc<T> {
    fn put(&self, out: &mut Vec<u8>) {
        T::put(self, out);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        T::read(reader).map(Self::new)
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
        self.1.put(out);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok((A::read(reader)?, B::read(reader)?))
    }
}
