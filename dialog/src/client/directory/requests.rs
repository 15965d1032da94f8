//! The directory's requests, for each kind of client.

use xamp_directory::Domain;

use super::{Listing, Register, Tree};
#[cfg(feature = "tokio")]
use crate::AsyncClient;
use crate::client::writer::checked;
use crate::{Client, ClientError, Writer};

impl Writer {
    /// Registers a member with the [directory](super), until it is unregistered or the connection
    /// ends. Once it is confirmed, every resolve that reaches this station finds it.
    /// [`Member::parse`](super::Member::parse) reads the confirmation's text.
    pub fn register(&mut self, register: Register) -> Result<u64, ClientError> {
        self.request_line("REGISTER", &register.to_words()?)
    }

    /// Unregisters this connection's members of a group: in one scope or in all, and the one of a
    /// name or all.
    pub fn unregister(
        &mut self,
        group: &str,
        scope: Option<&str>,
        member: Option<&str>,
    ) -> Result<u64, ClientError> {
        self.request_line("UNREGISTER", &target(group, scope, member)?)
    }

    /// Asks for a group's members in one scope, or in every scope that contains the station.
    /// [`Listing::parse`] reads the confirmation's text.
    pub fn request_resolve(
        &mut self,
        group: &str,
        scope: Option<&str>,
    ) -> Result<u64, ClientError> {
        self.request_line("RESOLVE", &target(group, scope, None)?)
    }

    /// Asks for a group's members, and then for every change, as [events](super::Event). It is
    /// confirmed after the first.
    pub fn watch(&mut self, group: &str, scope: &str) -> Result<u64, ClientError> {
        self.request_line("WATCH", &target(group, Some(scope), None)?)
    }

    /// Ends a watch. None of its events follows the confirmation.
    pub fn unwatch(&mut self, group: &str, scope: &str) -> Result<u64, ClientError> {
        self.request_line("UNWATCH", &target(group, Some(scope), None)?)
    }

    /// Asks for the directory's tree. [`Tree::parse`] reads the confirmation's text.
    pub fn request_directory(&mut self) -> Result<u64, ClientError> {
        self.request([b"DIRECTORY\n"])
    }

    fn request_line(&mut self, verb: &str, words: &str) -> Result<u64, ClientError> {
        self.request([verb.as_bytes(), b" ", words.as_bytes(), b"\n"])
    }
}

impl Client {
    /// See [`Writer::register`].
    pub fn register(&mut self, register: Register) -> Result<u64, ClientError> {
        self.writer.register(register)
    }

    /// See [`Writer::unregister`].
    pub fn unregister(
        &mut self,
        group: &str,
        scope: Option<&str>,
        member: Option<&str>,
    ) -> Result<u64, ClientError> {
        self.writer.unregister(group, scope, member)
    }

    /// Asks for a group's members in one scope, or in every scope that contains the station, and
    /// [waits](Self::wait) for them.
    pub fn resolve(&mut self, group: &str, scope: Option<&str>) -> Result<Listing, ClientError> {
        let request = self.writer.request_resolve(group, scope)?;
        to_listing(&self.wait(request)?)
    }

    /// See [`Writer::watch`].
    pub fn watch(&mut self, group: &str, scope: &str) -> Result<u64, ClientError> {
        self.writer.watch(group, scope)
    }

    /// See [`Writer::unwatch`].
    pub fn unwatch(&mut self, group: &str, scope: &str) -> Result<u64, ClientError> {
        self.writer.unwatch(group, scope)
    }

    /// Asks for the directory's tree, and [waits](Self::wait) for it.
    pub fn directory(&mut self) -> Result<Tree, ClientError> {
        let request = self.writer.request_directory()?;
        to_tree(&self.wait(request)?)
    }
}

#[cfg(feature = "tokio")]
impl AsyncClient {
    /// See [`Writer::register`].
    pub async fn register(&mut self, register: Register) -> Result<u64, ClientError> {
        self.writer().await?.register(register)
    }

    /// See [`Writer::unregister`].
    pub async fn unregister(
        &mut self,
        group: &str,
        scope: Option<&str>,
        member: Option<&str>,
    ) -> Result<u64, ClientError> {
        self.writer().await?.unregister(group, scope, member)
    }

    /// See [`Client::resolve`]. If it is cancelled, its confirmation may still be
    /// [received](Self::receive).
    pub async fn resolve(
        &mut self,
        group: &str,
        scope: Option<&str>,
    ) -> Result<Listing, ClientError> {
        let request = self.writer().await?.request_resolve(group, scope)?;
        to_listing(&self.wait(request).await?)
    }

    /// See [`Writer::watch`].
    pub async fn watch(&mut self, group: &str, scope: &str) -> Result<u64, ClientError> {
        self.writer().await?.watch(group, scope)
    }

    /// See [`Writer::unwatch`].
    pub async fn unwatch(&mut self, group: &str, scope: &str) -> Result<u64, ClientError> {
        self.writer().await?.unwatch(group, scope)
    }

    /// See [`Client::directory`]. If it is cancelled, its confirmation may still be
    /// [received](Self::receive).
    pub async fn directory(&mut self) -> Result<Tree, ClientError> {
        let request = self.writer().await?.request_directory()?;
        to_tree(&self.wait(request).await?)
    }
}

fn to_listing(text: &str) -> Result<Listing, ClientError> {
    Listing::parse(text).ok_or(ClientError::Malformed("an unreadable list of members"))
}

fn to_tree(text: &str) -> Result<Tree, ClientError> {
    Tree::parse(text).ok_or(ClientError::Malformed("an unreadable tree"))
}

/// `group [scope=…] [as=…]`, in which nothing can start another word or line.
pub(super) fn target(
    group: &str,
    scope: Option<&str>,
    member: Option<&str>,
) -> Result<String, ClientError> {
    checked("group", group)?;
    member.map(|name| checked("member", name)).transpose()?;
    let scope = scope.map(str::parse::<Domain>).transpose();
    let scope = scope.map_err(|why| ClientError::invalid("scope", why))?;
    let mut words = group.to_owned();
    words.extend(scope.map(|scope| format!(" scope={scope}")));
    words.extend(member.map(|name| format!(" as={name}")));
    Ok(words)
}
