//! The run and box layers against naive models.

use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::layout::blocks::{Overflow, SATURATED};
use super::*;
use crate::cpu::Cpu;
use crate::cpu::{Portable, dispatch};
use crate::filter::quotient::hash::Probe;
use crate::filter::support::bits;
use crate::testing::seeded;

fn table(slots: u64, fingerprint_bits: u32, memento_bits: u32) -> Table {
    let geometry = Geometry::new(slots, fingerprint_bits, memento_bits, false);
    Table::empty(geometry, Table::blocks_for(&geometry, 0)).unwrap()
}

fn hashed(table: &Table, slot: u64, fingerprint: u64, memento: u64) -> Hashed {
    let signature = slot << table.geometry.fingerprint_bits | fingerprint;
    Hashed { position: signature << table.geometry.signature_shift(), memento }
}

fn try_insert(table: &mut Table, key: Hashed) -> Result<(), Overflow> {
    let entry = Entry::of(&table.geometry, key);
    table.window().insert(Portable, entry)
}

fn insert(table: &mut Table, slot: u64, fingerprint: u64, mementos: impl IntoIterator<Item = u64>) {
    for memento in mementos {
        let key = hashed(table, slot, fingerprint, memento);
        try_insert(table, key).unwrap();
    }
    table.check().unwrap();
}

fn slots(table: &Table, count: usize) -> Vec<u64> {
    (0..count).map(|slot| table.view().slot(slot)).collect()
}

#[test]
fn boxes_take_the_papers_three_encodings() {
    let mut table = table(64, 4, 4);
    insert(&mut table, 0, 0xa, [5]);
    assert_eq!(slots(&table, 2), [0xa5, 0]);
    insert(&mut table, 0, 0xa, [2]);
    assert_eq!(slots(&table, 3), [0xa2, 0xa5, 0]);
    insert(&mut table, 0, 0xa, [9, 7, 3]);
    // Smallest, largest under the vacant fingerprint, then the length 3 and the mementos 3, 5, 7.
    assert_eq!(slots(&table, 5), [0xa2, 0x09, 0x33, 0x75, 0]);
}

#[test]
fn the_papers_query_example() {
    // f = 4 and r = 2. The first box pushes the run of slot 1 to slot 3.
    let mut table = table(64, 4, 2);
    insert(&mut table, 0, 0b1011, [0, 1, 2]);
    insert(&mut table, 1, 0b1111, [0, 2]);
    insert(&mut table, 4, 0b1101, [0, 1, 3]);
    assert_eq!(table.view().run(Portable, 1).unwrap().start, 3);
    assert_eq!(table.view().run(Portable, 4).unwrap().start, 5);
    for cpu in Cpu::available() {
        let ask = |slot, fingerprint, low, span| {
            let (table, probe) = (&table, Probe { first: hashed(&table, slot, fingerprint, low), span });
            dispatch!(cpu, |isa| table.probe(isa, &probe))
        };
        assert!(ask(0, 0b1011, 2, 1), "[14, 15]");
        assert!(ask(4, 0b1101, 3, 0), "the left part of [23, 27]");
        assert!(!ask(1, 0b1111, 3, 0), "the point 3");
    }
}

#[test]
fn boxes_that_cannot_gain_by_packing_take_a_slot_per_key() {
    for (why, fingerprint_bits, memento_bits, fingerprint, count) in
        [("r > f", 2, 10, 1, 4), ("zero fingerprint", 8, 5, 0, 30), ("no counter base", 8, 1, 1, 30)]
    {
        let mut table = table(64, fingerprint_bits, memento_bits);
        insert(&mut table, 3, fingerprint, (0..count).map(|index| index % 2));
        assert_eq!(table.tally.used_slots, count, "{why}");
    }
}

#[test]
fn deletes_restore_saturated_offsets() {
    let mut table = table(8192, 6, 0);
    insert(&mut table, 4000, 1, [0; 700]);
    assert_eq!((table.blocks[64].offset, table.anchors[1]), (SATURATED, 604));
    let key = hashed(&table, 4000, 1, 0);
    for _ in 0..600 {
        let found = table.window().longest_match(Portable, key).unwrap().unwrap();
        table.window().remove(Portable, found).unwrap();
        table.check().unwrap();
    }
    assert_eq!((table.blocks[64].offset, table.anchors[1]), (4, 4));
}

#[test]
fn a_cluster_that_reaches_the_end_overflows_and_changes_nothing() {
    let mut table = table(64, 6, 0);
    insert(&mut table, 63, 1, [0; 192]);
    let (key, before) = (hashed(&table, 63, 2, 0), table.arrays().concat());
    assert_eq!(try_insert(&mut table, key), Err(Overflow));
    assert_eq!(table.arrays().concat(), before);
    table.lengthen_tail().unwrap();
    insert(&mut table, 63, 2, [0]);
}

#[test]
fn slots_past_four_gibibytes_are_addressed_rightly() {
    // Untouched pages cost nothing. A machine that refuses the address space cannot run this.
    let geometry = Geometry::new(700_000_000, 16, 40, false);
    let Ok(mut table) = Table::empty(geometry, Table::blocks_for(&geometry, 0)) else {
        return eprintln!("skipped: no address space for a 5 GB table");
    };
    let key = hashed(&table, 699_999_999, 7, 1 << 39);
    try_insert(&mut table, key).unwrap();
    assert_eq!(table.arrays()[0][699_999_999 * 7..][..7], [0, 0, 0, 0, 0x80, 7, 0]);
    assert!(table.probe(Portable, &Probe { first: key, span: 0 }));
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn runs_agree_with_a_list_per_slot(seed: u64, width in 1..=56u32, spread in 1..5000usize) {
        let mut rng = Rng::seed_from_u64(seed);
        let mut table = table(9000, 1, width - 1);
        let mut model = vec![Vec::new(); 9000];
        let cpu = Cpu::available()[seed as usize % Cpu::available().len()];
        for step in 0..3000 {
            let slot = 4000 - spread / 2 + rng.random_range(0..spread);
            let (index, value) = (rng.random_range(0..=model[slot].len()), rng.random::<u64>() & bits::mask(width));
            let grows = index == model[slot].len() || rng.random_bool(if step < 2000 { 0.8 } else { 0.1 });
            let mut view = table.window().view;
            dispatch!(cpu, |isa| {
                let mut run = view.view().run(isa, slot).unwrap();
                let at = run.start + index;
                if grows {
                    view.open_slot(isa, &mut run, at).unwrap();
                    view.set_slot(at, value);
                } else {
                    view.close_slot(isa, &mut run, at).unwrap();
                }
            });
            if grows { model[slot].insert(index, value) } else { _ = model[slot].remove(index) }
        }
        let (view, mut next) = (table.view(), 0);
        for (slot, values) in model.iter().enumerate() {
            let run = dispatch!(cpu, |isa| view.run(isa, slot)).unwrap();
            prop_assert_eq!(run.start, next.max(slot));
            prop_assert_eq!(&(run.start..run.end).map(|at| view.slot(at)).collect::<Vec<_>>(), values);
            next = run.end;
        }
    }
}
