//! Runs every fuzz target on the golden files, on what the fuzzer has found, and on some random input.

use tersecast_tests::fuzz::ALL;

#[test]
fn no_kept_input_does_harm() {
    for folder in ["golden", "fuzz/findings"] {
        let files = std::fs::read_dir(format!("{}/{folder}", env!("CARGO_MANIFEST_DIR")));
        for path in
            files.into_iter().flatten().map(|entry| entry.unwrap().path()).filter(|path| path.is_file())
        {
            println!("{}", path.display());
            ALL.iter().for_each(|(_, target)| target(&std::fs::read(&path).unwrap()));
        }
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
