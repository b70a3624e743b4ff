//! `ip`: IPv6 addresses, among which IPv4 has its usual place, `::ffff:0:0/96`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{Cause, End, KeyType, Value, number_of};
use crate::keys::cell::{Cell, tidy};

const NO_ADDRESS: Cause = "is not an IP address; correct it";

pub struct Ip;

fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn parse(text: &str, end: End) -> Result<u128, Cause> {
    let (address, prefix) =
        text.split_once('/').map_or((text, None), |(address, prefix)| (address, Some(prefix)));
    let address = address.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(address);
    let is_padded = address.split('.').count() == 4
        && address.split('.').any(|part| part.len() > 1 && part.starts_with('0'));
    let cause = if is_padded {
        "is ambiguous: a leading zero may mean octal; write the numbers without"
    } else {
        NO_ADDRESS
    };
    let address: IpAddr = address.parse().map_err(|_| cause)?;
    let bits: u32 = if address.is_ipv4() { 32 } else { 128 };
    let free = prefix
        .map_or(Some(0), |prefix| bits.checked_sub(prefix.parse().ok()?))
        .ok_or("has no valid prefix length; correct it")?;
    let hosts = !u128::MAX.unbounded_shl(free);
    match end {
        End::Key if free > 0 => {
            Err("is a block of addresses, which is a range and not a key; give each address")
        }
        _ if end.is_high() => Ok(number(address) | hosts),
        _ => Ok(number(address) & !hosts),
    }
}

impl KeyType for Ip {
    fn name(&self) -> &'static str {
        "ip"
    }

    fn width(&self) -> Option<usize> {
        Some(16)
    }

    fn parse<'a>(&self, cell: Cell<'a>, end: End) -> Result<Value<'a>, Cause> {
        let address = match cell {
            Cell::Text(text) => return parse(tidy(text), end).map(Value::Number),
            Cell::Integer(value) => value.try_into().ok().map(|bits| Ipv4Addr::from_bits(bits).into()),
            Cell::Bytes(bytes) => <[u8; 4]>::try_from(bytes)
                .map(IpAddr::from)
                .or(<[u8; 16]>::try_from(bytes).map(IpAddr::from))
                .ok(),
            _ => None,
        };
        address.map(|address| Value::Number(number(address))).ok_or(NO_ADDRESS)
    }

    fn show(&self, value: &Value) -> String {
        Ipv6Addr::from_bits(number_of(value)).to_canonical().to_string()
    }
}
