//! Testing 64 places of a text at a time, in loops that the compiler turns into vector code.

/// A test looks at its own byte and at up to so many after it.
const REACH: usize = 16;

pub type Window = [u8; 64 + REACH];

/// Shows `visit` the start of each 64 bytes of a text, and a window from there on. Zeros follow the text.
#[inline(always)]
pub fn each_window(text: &[u8], mut visit: impl FnMut(usize, &Window)) {
    let mut padded = [0; 64 + REACH];
    for start in (0..text.len()).step_by(64) {
        let rest = &text[start..];
        let window = match rest.first_chunk() {
            Some(window) => window,
            None => {
                padded.fill(0);
                padded[..rest.len()].copy_from_slice(rest);
                &padded
            }
        };
        visit(start, window);
    }
}

/// A bit for each of the first 64 places of a window at which `test` holds.
#[inline(always)]
pub fn marks(window: &Window, test: impl Fn(&Window, usize) -> bool) -> u64 {
    let mut flags = [0u8; 64];
    for (at, flag) in flags.iter_mut().enumerate() {
        *flag = test(window, at).into();
    }
    let words: [u64; 8] = bytemuck::must_cast(flags);
    if words.iter().fold(0, |any, word| any | word) == 0 {
        return 0;
    }
    // The product gathers the lowest bit of each byte in its top byte.
    words.iter().rfold(0, |bits, word| bits << 8 | word.wrapping_mul(0x0102_0408_1020_4080) >> 56)
}

/// Shows `visit` each place of a text at which `test` holds.
#[inline(always)]
pub fn each_place(text: &[u8], test: impl Fn(&Window, usize) -> bool + Copy, mut visit: impl FnMut(usize)) {
    each_window(
        text,
        #[inline(always)]
        |start, window| {
            let mut places = marks(window, test);
            while places != 0 {
                visit(start + places.trailing_zeros() as usize);
                places &= places - 1;
            }
        },
    );
}

/// Whether `mark` is at any of `N` places from `at` on.
#[inline(always)]
pub fn is_among<const N: usize>(window: &Window, at: usize, mark: u8) -> bool {
    let mut is_there = false;
    for ahead in 0..N {
        is_there |= window[at + ahead] == mark;
    }
    is_there
}
