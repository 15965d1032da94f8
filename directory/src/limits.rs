//! The bound of every table and message.

/// The labels of a domain's name.
pub const MAX_DOMAIN_LEVELS: usize = 8;
/// The length of a domain's name.
pub const MAX_DOMAIN_BYTES: usize = 255;
/// The attributes of a member.
pub const MAX_ATTRIBUTES: usize = 16;
/// The keys and values of a member's attributes together, with two bytes more for each.
pub const MAX_ATTRIBUTE_BYTES: usize = 512;
/// The length of `HOST:PORT`.
pub const MAX_ADDRESS_BYTES: usize = 262;
/// The length of one message.
pub const MAX_MESSAGE_BYTES: usize = 4 << 20;

/// The servers of one domain.
pub const MAX_SERVERS: usize = 16;
/// The connections of one server.
pub const MAX_LINKS: usize = 20_000;
/// The stations that are linked to the servers of one domain.
pub const MAX_STATIONS: usize = 16_384;
/// The domains just below one domain.
pub const MAX_CHILDREN: usize = 1_024;
/// The domains that a tree's health lists.
pub const MAX_DOMAINS: usize = 4_096;
/// The permanent groups of one domain.
pub const MAX_PERMANENT_GROUPS: usize = 256;
/// The members on the stations that are linked to one domain.
pub const MAX_DOMAIN_MEMBERS: usize = 262_144;
/// The groups that one child domain has, watches or resolves.
pub const MAX_CHILD_GROUPS: usize = 262_144;
/// The groups that a server knows of, each counted once for every child that has or wants it.
pub const MAX_SERVER_GROUPS: usize = 2 << 20;

/// The registrations, watches and open requests of one station.
pub const MAX_TICKETS: usize = 65_536;
/// The groups that one station has members in, and again those that it watches or resolves.
pub const MAX_STATION_GROUPS: usize = 16_384;
/// The members in one answer, or in one watched group.
pub const MAX_LISTED_MEMBERS: usize = 262_144;
/// What one answer takes on the wire.
pub const MAX_ANSWER_BYTES: usize = 32 << 20;
/// The members that a station remembers for all its watches and resolves.
pub const MAX_REMEMBERED_MEMBERS: usize = 1 << 20;

/// The members of an agreed group.
pub const MAX_AGREED_MEMBERS: usize = 1_024;
/// The members of an agreed group on one station.
pub const MAX_AGREED_MEMBERS_HERE: usize = 64;
