//! What an outline needs of its keys, which are integers or byte strings.

use crate::cpu::Isa;
use crate::filter::error::Result;
use crate::filter::manifest::{Loader, Saver};
use crate::filter::support::bits::partition_point;

/// The keys that start with the same `depth` bits. Stems ascend by their first key, and a coarser
/// one comes before those inside it.
pub trait Stem: Clone + Ord + Send + Sync + std::fmt::Debug {
    type Key: ?Sized + Ord + Sync;

    /// The usual bits of a page's words that do not depend on how fine its stems are.
    const HEADER_BITS: u64;

    /// The spelling of a key in which keys compare.
    fn normal(key: &Self::Key) -> &Self::Key;

    /// The finest stem of a normal key.
    fn exact(key: &Self::Key) -> Self;

    fn around(key: &Self::Key, depth: u32) -> Self;

    fn first(&self) -> &Self::Key;

    fn depth(&self) -> u32;

    /// Whether all its keys are below `key`.
    fn is_below(&self, key: &Self::Key) -> bool;

    /// Whether `key` is at most a range's high end.
    fn is_within(key: &Self::Key, high: &Self::Key) -> bool;

    /// About log2 of the distance between the first keys, plus any constant.
    fn distance(&self, later: &Self) -> f32;

    /// A fence that is above this stem's first key and at most `later`'s.
    fn fence_before(&self, later: &Self) -> Self;

    /// What a directory keeps of a fence.
    fn fence_word(&self) -> u64;

    /// A page's fence, from its word in the directory or from the page.
    fn fence<'a>(word: &'a u64, page: impl FnOnce() -> &'a [u64]) -> &'a Self::Key;

    /// About how far `key` is on the way between two fences, from 0 to 1.
    fn share(fences: [&Self::Key; 2], key: &Self::Key) -> f32;

    /// A page of ascending stems, made as coarse as `room` requires.
    fn encode(fence: &Self, stems: &[Self], room: Room) -> Vec<u64>;

    /// Appends a page's stems in any order, and gives the depth of the finest that it has room
    /// for. `None` if the words are no page.
    fn decode(fence: &Self::Key, words: &[u64], stems: &mut Vec<Self>) -> Option<u32>;

    /// How many of a page's stems meet the range, up to `limit`. Any words give some answer.
    fn count(isa: impl Isa, fence: &Self::Key, words: &[u64], range: [&Self::Key; 2], limit: u64) -> u64;

    fn save(&self, out: &mut Saver);

    fn load(input: &mut Loader) -> Result<Self>;

    /// The most that [`Stem::save`] takes.
    fn saved_bytes(&self) -> u64;
}

/// The bits that a page's stems may take. A stem that is made coarser stays so, and therefore a
/// page needs less leave to keep its depth than to go deeper.
#[derive(Clone, Copy)]
pub struct Room {
    pub depth: Option<u32>,
    pub to_keep: f64,
    pub to_deepen: f64,
}

impl Room {
    /// The depth to use, from `least` to `most`, given the bits that each would take.
    pub fn choose(self, least: u32, most: u32, bits: impl Fn(u32) -> f64) -> u32 {
        let deepest = |most: u32, room: f64| {
            least
                + partition_point((most - least) as usize, |step| bits(least + 1 + step as u32) <= room)
                    as u32
        };
        let kept = self.depth.map_or(least, |depth| deepest(depth.clamp(least, most), self.to_keep));
        kept.max(deepest(most, self.to_deepen))
    }
}
