use tersecast_tests::ALL;

use crate::Pipe;

/// The most bytes for a message, at one and at ten a packet, over a stream's first 5,000.
const LIMITS: &[(&str, f64, f64)] = &[];

#[test]
fn every_kind_of_stream_stays_as_small_as_it_is() {
    assert_eq!(LIMITS.len(), ALL.len());
    for (&(name, make), &(listed, one, ten)) in ALL.iter().zip(LIMITS) {
        let sizes = [1, 10].map(|batch| Pipe::new(|_| {}).pass_all(make(1).take(5000), batch));
        assert!(name == listed && sizes[0] <= one && sizes[1] <= ten, "{name}: {sizes:.1?}");
    }
}
