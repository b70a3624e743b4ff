//! Compressing the files of tests.

use std::io::Write;

pub fn gzip(text: &[u8], level: u32) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(level));
    encoder.write_all(text).and_then(|()| encoder.finish()).unwrap()
}

/// Each member has a deflate block for every `block_bytes`, which need not end at a whole byte.
pub fn gzip_members(text: &[u8], member_bytes: usize, block_bytes: usize, level: u32) -> Vec<u8> {
    let member = |text: &[u8]| {
        let mut deflater = flate2::Compress::new(flate2::Compression::new(level), false);
        let mut out = Vec::with_capacity(2 * text.len() + 1000);
        out.extend(b"\x1f\x8b\x08\0\0\0\0\0\0\x03");
        for block in text.chunks(block_bytes) {
            deflater.compress_vec(block, &mut out, flate2::FlushCompress::Partial).unwrap();
        }
        deflater.compress_vec(&[], &mut out, flate2::FlushCompress::Finish).unwrap();
        [&out[..], &crc32fast::hash(text).to_le_bytes(), &(text.len() as u32).to_le_bytes()].concat()
    };
    text.chunks(member_bytes).flat_map(member).collect()
}

pub fn zstd_frames(text: &[u8], frame_bytes: usize) -> Vec<u8> {
    text.chunks(frame_bytes).flat_map(|frame| zstd::encode_all(frame, 1).unwrap()).collect()
}

pub fn xz(text: &[u8]) -> Vec<u8> {
    liblzma::encode_all(text, 0).unwrap()
}

pub fn bzip2(text: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(text).and_then(|()| encoder.finish()).unwrap()
}

pub fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}
