//! Keys from SOSD files and bare arrays. They are mapped and passed on as they are, where their type allows.

use anyhow::{Context, Result, ensure};

use super::flags::Format;
use super::request::{Pace, Request};
use super::rows::{Batch, Converted, Delivery, Places, Sink};
use super::sosd::{self, Words};
use crate::keys::cell::Column;
use crate::keys::types::{self, Type};
use crate::source::input::Input;

pub fn read(input: Input, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let source = request.source;
    let pace = request.pace;
    let format = source.format;
    let implied = format.and_then(Format::key_type);
    let own = implied.filter(|_| source.times.epoch.is_none());
    let key_type: Type = request.types.last().copied().or(own).unwrap_or(source.usual_type());
    let stored = key_type.widened().unwrap_or(key_type);
    ensure!(
        key_type.width().is_some(),
        "it is binary, and string keys come from text; check --key-type and --key-format"
    );
    ensure!(
        implied
            .is_none_or(|implied| implied == stored || implied == types::I64 && source.times.epoch.is_some()),
        "its --key-format holds another type than {}; check --key-type",
        stored.name()
    );
    ensure!(
        stored != types::F64 || !input.name.ends_with("_uint64") && format != Some(Format::U64),
        "it holds integers, and the key type is f64; check --key-type, or pass --key-format f64"
    );
    let mut delivery = Delivery::begin(sink, &[implied], request, "key")?;
    let is_in_place = pace == Pace::Batches && stored == types::U64 && sosd::is_in_place(&input, format);
    let read =
        if matches!(pace, Pace::Whole | Pace::Unordered) || is_in_place { sosd::load } else { sosd::stream };
    let mut before = 0;
    read(input, format, &mut |words| {
        let earlier = before;
        before += words.words.len() as u64;
        pass_words(words, key_type, implied == Some(types::I64), earlier, &mut delivery)
    })
}

/// Passes on some of a file's integers, of which `before` came earlier.
fn pass_words(
    words: Words,
    key_type: Type,
    are_signed: bool,
    before: u64,
    delivery: &mut Delivery,
) -> Result<()> {
    let Words { words, are_narrow, total } = words;
    match key_type.word() {
        Some(word) if word.is_signed == Some(false) => delivery.sink.take_numbers(words, total),
        Some(word) if !are_narrow => {
            let mut words = words.into_vec();
            for (bits, place) in words.iter_mut().zip(before + 1..) {
                *bits = (word.number)(*bits).with_context(|| {
                    format!("key {place} is NaN, which has no place in an order; remove it")
                })?;
            }
            delivery.sink.take_numbers(words.into(), total)
        }
        _ => {
            let words = words.widened();
            let mut piece = Converted::default();
            let column = if are_signed {
                Column::Signed(bytemuck::must_cast_slice(&words))
            } else {
                Column::Unsigned(&words)
            };
            let outcome = delivery.converter.convert(&Batch::of(&[column], Places::From(1), &[]), &mut piece);
            delivery.pass((piece, outcome), before).map(drop)
        }
    }
}
