//! Runs every fuzz target on what the fuzzer has found, and on some random input.

use tersecast_tests::fuzz::ALL;

#[test]
fn no_finding_comes_back() {
    for entry in
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/fuzz/findings")).unwrap().map(Result::unwrap)
    {
        let file = entry.file_name().into_string().unwrap();
        let (_, target) = ALL.iter().find(|(name, _)| file.starts_with(name)).unwrap();
        println!("{file}");
        target(&std::fs::read(entry.path()).unwrap());
    }
}

#[test]
fn random_input_does_no_harm() {
    let rng = &mut fastrand::Rng::with_seed(1);
    for (_, target) in ALL.iter().cycle().take(300 * ALL.len()) {
        let most = *rng.choice(&[4, 25, 255]).unwrap();
        target(&Vec::from_iter((0..rng.usize(..300)).map(|_| rng.u8(..=most))));
    }
}
