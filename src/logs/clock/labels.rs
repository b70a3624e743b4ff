//! The names under which JSON, logfmt, CEF and LEEF give a record's time.

/// Whether a member or a key of this name, in any letter case, holds its record's own time.
#[inline]
pub fn names_the_time(name: &[u8]) -> bool {
    let mut lower = [0; 20];
    let Some(lower) = lower.get_mut(..name.len()) else { return false };
    lower.iter_mut().zip(name).for_each(|(lower, byte)| *lower = byte.to_ascii_lowercase());
    matches!(
        &*lower,
        b"@timestamp"
            | b"timestamp"
            | b"time"
            | b"ts"
            | b"t"
            | b"@t"
            | b"_time"
            | b"__realtime_timestamp"
            | b"eventtime"
            | b"event_time"
            | b"timemillis"
            | b"instant"
            | b"asctime"
            | b"datetime"
            | b"rt"
            | b"devtime"
    )
}

fn is_in_key(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | b'@' | b'-')
}

/// Whether a line starts with `key=`.
pub fn is_logfmt(line: &[u8]) -> bool {
    line.first().is_some_and(|first| !first.is_ascii_digit() && is_in_key(first))
        && line.iter().find(|byte| !is_in_key(byte)) == Some(&b'=')
}

/// Where the values start whose keys [name the time](names_the_time). Keys inside quotes or in a URL do not count.
pub fn times_after_keys(line: &[u8]) -> impl Iterator<Item = usize> {
    let mut is_quoted = false;
    memchr::memchr2_iter(b'=', b'"', line).filter_map(move |at| {
        if line[at] == b'"' {
            is_quoted ^= !line[..at].ends_with(b"\\");
            return None;
        }
        let (before, key) =
            line[..at].split_at(at - line[..at].iter().rev().take_while(|byte| is_in_key(byte)).count());
        let starts_pair = matches!(before, [] | [.., b' ' | b'\t' | b'|' | b'>' | b',' | b';' | b'[']);
        (!is_quoted && starts_pair && names_the_time(key))
            .then(|| at + 1 + usize::from(line[at + 1..].starts_with(b"\"")))
    })
}

/// The key before the value that `before` is followed by, as in `key=`, `"key": "` or `key(`.
pub fn label_before(before: &[u8]) -> Option<&[u8]> {
    let before = before.strip_suffix(b"\"").or(before.strip_suffix(b"'")).unwrap_or(before);
    let [before @ .., b'=' | b':' | b'('] = before.strip_suffix(b" ").unwrap_or(before) else { return None };
    let before = before.strip_suffix(b"\"").unwrap_or(before);
    let length = before.iter().rev().take_while(|byte| byte.is_ascii_alphabetic() || **byte == b'_').count();
    (length > 0).then(|| &before[before.len() - length..])
}

/// Whether a word says that what follows is a date or a time.
pub fn speaks_of_time(word: &[u8]) -> bool {
    let has = |part: &[u8]| word.windows(part.len()).any(|window| window.eq_ignore_ascii_case(part));
    has(b"time") || has(b"date") || word == b"audit" || names_the_time(word)
}
