use serde_json::Value;

/// The directory's domains, as far as a station reaches them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tree {
    /// The station's domain.
    pub domain: Option<String>,
    /// `HOST:PORT` of the server that the station is linked to.
    pub server: Option<String>,
    /// The domains in reach and those that were lost, in the order of their names.
    pub domains: Vec<DomainHealth>,
}

/// One domain of a [`Tree`]. A set of servers that has split is listed once for each part in reach.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DomainHealth {
    /// Its name.
    pub domain: String,
    /// Its servers. The first holds its tables, and the others stand by.
    pub servers: Vec<ServerHealth>,
    /// The stations that are linked to them.
    pub stations: u64,
    /// Its link upward.
    pub parent: ParentLink,
    /// Whether its parent has lost it. The rest is then as it was last heard.
    pub lost: bool,
}

/// One server of a domain.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerHealth {
    /// `HOST:PORT`.
    pub address: String,
    /// Whether the domain's other servers hear it.
    pub up: bool,
}

/// The state of a domain's link to its parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ParentLink {
    /// It was given no parent.
    None,
    /// It is linked.
    Linked,
    /// It reaches none of the parent's servers.
    Lost,
    /// A state from a newer station.
    Other,
}

impl Tree {
    /// Reads the text of the confirmation of
    /// [`Writer::request_directory`](crate::Writer::request_directory).
    pub fn parse(text: &str) -> Option<Self> {
        let json: Value = serde_json::from_str(text).ok()?;
        Some(Self {
            domain: string(&json["domain"]),
            server: string(&json["server"]),
            domains: json["domains"].as_array()?.iter().map(domain).collect::<Option<_>>()?,
        })
    }
}

fn domain(json: &Value) -> Option<DomainHealth> {
    let server =
        |it: &Value| Some(ServerHealth { address: string(&it["address"])?, up: it["up"] == true });
    Some(DomainHealth {
        domain: string(&json["domain"])?,
        servers: json["servers"].as_array()?.iter().map(server).collect::<Option<_>>()?,
        stations: json["stations"].as_u64()?,
        parent: match json["parent"].as_str()? {
            "none" => ParentLink::None,
            "linked" => ParentLink::Linked,
            "lost" => ParentLink::Lost,
            _ => ParentLink::Other,
        },
        lost: json["lost"] == true,
    })
}

fn string(json: &Value) -> Option<String> {
    json.as_str().map(str::to_owned)
}
