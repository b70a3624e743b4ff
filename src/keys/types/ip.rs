//! `ip`: IPv6 addresses, among which IPv4 has its usual place, `::ffff:0:0/96`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{Cause, Interval, KeyType, TypeId, Value, number_of};
use crate::keys::cell::{Cell, tidy};

const NO_ADDRESS: Cause = Cause::Malformed("is not an IP address; correct it");
const MAYBE_OCTAL: Cause = Cause::Ambiguous("a leading zero may mean octal; write the numbers without");

pub struct Ip;

fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// The address in `10.0.0.1:443`, `[::1]:80` or `fe80::1%eth0`.
fn bare(text: &str) -> &str {
    let is_whole = |host: &str| host.ends_with(']') || !host.contains(':');
    let host = match text.rsplit_once(':') {
        Some((host, port)) if port.parse::<u16>().is_ok() && is_whole(host) => host,
        _ => text,
    };
    let host = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
    match host.split_once('%') {
        Some((address, zone)) if address.contains(':') && !zone.is_empty() => address,
        _ => host,
    }
}

fn parse(text: &str) -> Result<Interval<'static>, Cause> {
    let (address, prefix) =
        text.split_once('/').map_or((text, None), |(address, prefix)| (address, Some(prefix)));
    let address = bare(address);
    let is_padded = || {
        address.split('.').count() == 4
            && address.split('.').any(|part| part.len() > 1 && part.starts_with('0'))
    };
    let address: IpAddr = address.parse().map_err(|_| if is_padded() { MAYBE_OCTAL } else { NO_ADDRESS })?;
    let bits: u32 = if address.is_ipv4() { 32 } else { 128 };
    let free = prefix
        .map_or(Some(0), |prefix| bits.checked_sub(prefix.parse().ok()?))
        .ok_or(Cause::Malformed("has no valid prefix length; correct it"))?;
    let hosts = !u128::MAX.unbounded_shl(free);
    let first = number(address) & !hosts;
    let last = number(address) | hosts;
    Ok(Interval::Numbers { first, last, key: (free == 0).then_some(first) })
}

impl KeyType for Ip {
    fn id(&self) -> TypeId {
        TypeId::Ip
    }

    fn width(&self) -> Option<usize> {
        Some(16)
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn convert<'a>(&self, cell: Cell<'a>) -> Result<Interval<'a>, Cause> {
        let address = match cell {
            Cell::Null => return Err(Cause::Null),
            Cell::Text(text) | Cell::Numeral(text) => return parse(tidy(text)),
            Cell::Integer(value) => value.try_into().ok().map(|bits| Ipv4Addr::from_bits(bits).into()),
            Cell::Bytes(&[a, b, c, d]) => Some([a, b, c, d].into()),
            Cell::Bytes(bytes) => match parse(tidy(bytes)) {
                Ok(spelled) => return Ok(spelled),
                Err(_) => <[u8; 16]>::try_from(bytes).ok().map(IpAddr::from),
            },
            Cell::Uuid(value) => Some(Ipv6Addr::from_bits(value).into()),
            Cell::Decimal(_) | Cell::Float(..) | Cell::Time { .. } | Cell::TimeOfDay { .. } => None,
        };
        address.map(|address| Interval::point(number(address))).ok_or(NO_ADDRESS)
    }

    fn show(&self, value: &Value) -> String {
        Ipv6Addr::from_bits(number_of(value)).to_canonical().to_string()
    }
}
