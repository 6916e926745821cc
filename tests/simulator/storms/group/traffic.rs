//! What the apps do in the storm within one group: they send, and join and leave channels.

use tersecast_protocol::{Delivery, Error, Outgoing};

use super::Storm;
use crate::harness::{Handle, Machine, ROOM};
use crate::storms::dice::Dice;

/// A second channel, which members are not in when they start.
const OTHER_CHANNEL: &str = "#other";

impl Storm {
    /// Sends a burst of messages of one class to one of the sender's channels. Does nothing if the
    /// sender is asleep or in no channel.
    pub(super) fn talk(&mut self, sender: Handle) {
        let channels: Vec<&str> = self.world[sender]
            .open_subscriptions()
            .map(|subscription| subscription.channel)
            .collect();
        let Some(channel) = self.rng.choice(channels) else {
            return;
        };
        if !self.world[sender].is_awake() {
            return;
        }

        let delivery = self.rng.pick(&Delivery::ALL);
        let key_count = self.rng.usize(1..6);
        let interval = self.round_trip * self.rng.u32(..3) / 4;
        let message_count = self.rng.usize(1..60);

        let mut last_number = None;
        for _ in 0..message_count {
            let key = format!("key {}", self.rng.usize(..key_count));
            let how = match delivery {
                Delivery::BestEffort => Outgoing::BestEffort,
                Delivery::Latest => Outgoing::Latest(&key),
                Delivery::Reliable => Outgoing::Reliable,
            };
            let payload = self.random_payload(delivery);

            match self.world.try_send(sender, channel, how, &payload) {
                Ok(number) => last_number = Some(number),
                // A silent sender's queue never drains, so the storm cannot wait for room.
                Err(Error::Full) => {}
                Err(error) => panic!("{sender} cannot send: {error}"),
            }
            let may_remove = self.hazards.removals && !self.world[sender].is_released();
            if may_remove && self.rng.one_in(4) {
                let key = format!("key {}", self.rng.usize(..key_count));
                self.world.unpublish_in(sender, channel, &key);
            }
            if !interval.is_zero() {
                self.world.run_for(interval);
            }
        }
        self.log(format_args!(
            "  {sender} has sent {delivery} up to {last_number:?} in {channel}"
        ));
    }

    /// Usually the next message of the class's stream. One in a hundred has a random size, which
    /// mostly needs several datagrams.
    fn random_payload(&mut self, delivery: Delivery) -> Vec<u8> {
        if !self.rng.one_in(100) {
            return self.next_from_stream(delivery);
        }
        // Four random bits in each byte, so that it compresses, but only by half.
        let length = self.rng.usize(..self.max_message_bytes);
        (0..length).map(|_| self.rng.u8(..16)).collect()
    }

    fn next_from_stream(&mut self, delivery: Delivery) -> Vec<u8> {
        let stream = &mut self.streams[delivery as usize];
        stream.next().expect("streams are endless")
    }

    /// Picks a channel. The member joins it if it is not there, and may leave it if it is.
    pub(super) fn join_or_leave(&mut self, member: Handle) {
        let channel = self.rng.pick(&[ROOM, OTHER_CHANNEL, OTHER_CHANNEL]);
        if !self.world[member].protocol.is_in(channel) {
            self.log(format_args!("  joins {channel}"));
            self.world.join(member, channel);
            return;
        }

        // The app may have left already, while the endpoint is still waiting for confirmations.
        let is_subscribed = self.world[member]
            .open_subscriptions()
            .any(|subscription| subscription.channel == channel);
        if is_subscribed && self.rng.bool() {
            self.log(format_args!("  leaves {channel}"));
            self.world.leave(member, channel);
        }
    }

    /// Runs a crowd of visitors, one after another. Each starts on either side of a partition,
    /// sends one or two reliable messages, and soon closes or crashes.
    pub(super) fn churn(&mut self) {
        let visitor_count = self.rng.usize(5..25);
        for _ in 0..visitor_count {
            let machine = Machine {
                wall: Some(self.random_wall()),
                ..Machine::send_only()
            };
            let visitor = self.world.start_on(machine);
            self.world.network.port_mut(visitor).side = self.rng.u8(..2);
            let id = self.world[visitor].id();
            self.log(format_args!("  {visitor} visits as {id}"));

            let message_count = self.rng.usize(1..3);
            for _ in 0..message_count {
                let payload = self.next_from_stream(Delivery::Reliable);
                self.world.send(visitor, Outgoing::Reliable, &payload);
            }

            let lifetime = self.round_trip * self.rng.u32(..5);
            self.world.run_for(lifetime);
            if self.rng.bool() {
                self.world.close(visitor);
            } else {
                self.world.kill(visitor);
            }
        }
    }
}
