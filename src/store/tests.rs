use std::fs;

use proptest::prelude::*;

use super::*;
use crate::filter::{Options, Target};
use crate::testing::seeded;

fn keys() -> Vec<u64> {
    (0..400u64)
        .map(|index| if index % 2 == 0 { index } else { index.wrapping_mul(0x9e37_79b9_7f4a_7c15) })
        .collect()
}

/// The file of a filter with packed boxes and, if expandable, a chain.
fn image(expandable: bool) -> Vec<u8> {
    let options = Options { expandable, target: Target::BitsPerKey(10.0), ..Options::default() };
    let mut filter = Filter::with_room(options, if expandable { 1 } else { 400 }).unwrap();
    filter.insert_batch(&keys()).unwrap();
    assert_eq!(filter.tables().count() > 1, expandable);
    let mut bytes = Vec::new();
    format::write(&Stored { filter, keys: KeyInfo::default() }, &mut bytes).unwrap();
    bytes
}

fn open(bytes: &[u8]) -> Result<Stored> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    format::read(&file)
}

#[test]
fn a_filter_reads_back_byte_for_byte() {
    for bytes in [image(false), image(true)] {
        let (stored, mut again) = (open(&bytes).unwrap(), Vec::new());
        assert!(keys().iter().all(|&key| stored.filter.may_contain(key, key)));
        format::write(&stored, &mut again).unwrap();
        assert_eq!(again, bytes);
    }
}

#[test]
fn every_flipped_byte_and_every_cut_is_refused() {
    let bytes = image(true);
    for at in 0..bytes.len() {
        assert!(open(&bytes[..at]).is_err(), "cut at {at}");
        for flip in [0x01, 0xff] {
            let mut damaged = bytes.clone();
            damaged[at] ^= flip;
            assert!(open(&damaged).is_err(), "byte {at}");
        }
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("filter");
    fs::write(&path, "old").unwrap();
    fs::write(folder.path().join(".filter.partial"), "left by a killed writer").unwrap();
    let full_disk =
        |out: &mut dyn Write| out.write_all(&[0; 100_000]).and(Err(std::io::ErrorKind::StorageFull.into()));
    assert!(Replacement::begin(&path, || ()).unwrap().commit(full_disk).is_err());
    assert_eq!(fs::read(&path).unwrap(), b"old");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

proptest! {
    #![proptest_config(seeded(1500))]

    /// Whatever opens answers queries, and whatever passes the check takes updates.
    #[test]
    fn impossible_contents_under_a_valid_checksum_do_no_harm(
        expandable: bool,
        edits in prop::collection::vec((prop_oneof![8..190usize, 8..4000usize], prop_oneof![Just(0u8), Just(255), any::<u8>()], 1..10usize), 1..4),
    ) {
        let mut bytes = image(expandable);
        let end = bytes.len() - 8;
        for (at, value, length) in edits {
            bytes[at % end..(at % end + length).min(end)].fill(value);
        }
        let checksum = xxhash_rust::xxh3::xxh3_64(&bytes[..end]);
        bytes[end..].copy_from_slice(&checksum.to_le_bytes());
        let Ok(Stored { mut filter, .. }) = open(&bytes) else { return Ok(()) };

        let ranges: Vec<_> = keys().iter().map(|&key| [key, key.saturating_add(key % 100)]).collect();
        let mut answers = vec![false; ranges.len()];
        filter.may_contain_batch(&ranges, &mut answers);
        prop_assert!(ranges.iter().zip(answers).all(|(&[low, high], answer)| filter.may_contain(low, high) == answer));
        prop_assert!((0.0..=1.0).contains(&filter.fpr_bound(filter.options().max_range)));
        if filter.check().is_ok() {
            filter.delete_batch(&keys()[..200]);
            if filter.insert_batch(&keys()).is_ok() {
                filter.shrink().unwrap();
                prop_assert!(keys().iter().all(|&key| filter.may_contain(key, key)));
            }
            prop_assert!(filter.check().is_ok());
        }
    }
}
