//! gzip (RFC 1952) and zstd around any other format.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

use super::input::Stream;

const GZIP: &[u8] = b"\x1f\x8b\x08";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
/// The window that `zstd --long=31` makes, which is the largest.
const ZSTD_WINDOW_BITS: u32 = 31;

pub fn has_magic(head: &[u8]) -> bool {
    // A zstd file can start with a frame that decoders skip, as pzstd writes.
    let is_skippable = matches!(head, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]);
    is_skippable || head.starts_with(GZIP) || head.starts_with(ZSTD)
}

pub fn decoder(head: &[u8], compressed: Stream) -> io::Result<Stream> {
    if head.starts_with(GZIP) {
        return Ok(Box::new(GzipMembers(Some(GzDecoder::new(BufReader::with_capacity(
            1 << 16,
            compressed,
        ))))));
    }
    let mut decoder = zstd::Decoder::new(compressed)?;
    decoder.window_log_max(ZSTD_WINDOW_BITS)?;
    Ok(Box::new(decoder))
}

/// Every member of a gzip file. Zeros may follow a member, as tapes and block devices pad it.
struct GzipMembers(Option<GzDecoder<BufReader<Stream>>>);

impl Read for GzipMembers {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.0.as_mut().filter(|_| !out.is_empty()) {
            let length = member.read(out)?;
            if length > 0 {
                return Ok(length);
            }
            let has_more = pass_zeros(member.get_mut())?;
            self.0 = self.0.take().filter(|_| has_more).map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

/// Returns whether anything else follows.
fn pass_zeros(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!bytes.is_empty()),
            zeros => input.consume(zeros),
        }
    }
}
