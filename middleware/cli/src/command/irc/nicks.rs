//! What one client calls each member. Two members may have one name, but not one nick.

use std::collections::BTreeMap;

use tersecast::{Member, MemberId};

use super::text::{fold, nick_of};

#[derive(Debug, Default)]
pub struct Nicks {
    by_member: BTreeMap<MemberId, String>,
    by_nick: BTreeMap<String, Member>,
}

impl Nicks {
    /// Gives a nick to each of these that lacks one. The client has `own`.
    pub fn add(&mut self, members: &[Member], own: &str) {
        for member in members {
            if !self.by_member.contains_key(&member.id()) {
                let nick = self.free_nick(member, own);
                self.by_nick.insert(fold(&nick), member.clone());
                self.by_member.insert(member.id(), nick);
            }
        }
    }

    fn free_nick(&self, member: &Member, own: &str) -> String {
        match nick_of(member.name()) {
            nick if fold(&nick) == fold(own) || self.by_nick.contains_key(&fold(&nick)) => {
                format!("{nick}|{:.6}", member.id().to_string())
            }
            nick => nick,
        }
    }

    pub fn retain(&mut self, is_present: impl Fn(MemberId) -> bool) {
        self.by_member.retain(|id, _| is_present(*id));
        self.by_nick.retain(|_, member| is_present(member.id()));
    }

    /// One that has gone is called by its name.
    pub fn of(&self, member: &Member) -> String {
        self.by_member.get(&member.id()).cloned().unwrap_or_else(|| nick_of(member.name()))
    }

    /// What stands before a line from this member.
    pub fn source(&self, member: &Member) -> String {
        format!("{}!{:.8}@{}", self.of(member), member.id().to_string(), super::SERVER)
    }

    pub fn find(&self, nick: &str) -> Option<&Member> {
        self.by_nick.get(&fold(nick))
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.by_nick.values()
    }
}
