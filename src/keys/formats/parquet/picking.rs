//! Which of a Parquet file's columns are asked for, and what the file says of them.

use anyhow::{Context, Result, ensure};
use parquet::basic::{ConvertedType, LogicalType, Repetition};
use parquet::schema::types::ColumnDescriptor;

use super::arrow_schema;
use super::file::ParquetFile;
use super::meaning::Meaning;
use crate::keys::formats::request::{ABSENT, Pick, Request, numbered};
use crate::keys::formats::tallies::{ColumnFacts, Presence};
use crate::keys::types::Type;

/// The places of the columns to decode, which are [`ABSENT`] where there is none, and their own types.
pub struct Picked {
    pub places: Vec<usize>,
    pub own_types: Vec<Option<Type>>,
    /// For an index's picks.
    pub presences: Vec<Presence>,
}

pub fn pick(file: &ParquetFile, request: &Request) -> Result<Picked> {
    let names: Vec<String> = file.schema().columns().iter().map(|column| column.path().string()).collect();
    let own_type = |place: usize| {
        let no_key = || format!("the column `{}` is of a type that is no key; pick another", names[place]);
        Ok(Meaning::of(&file.schema().column(place)).with_context(no_key)?.key_type())
    };
    if request.field_picks().is_empty() {
        let mut places = request.picks_among(&names)?;
        let parts = request.source.column.iter().flat_map(|column| column.split(','));
        for (place, part) in places.iter_mut().zip(parts) {
            *place = top_level(file, part, request).unwrap_or(*place);
        }
        if let Some(&list) = places.iter().find(|&&place| file.schema().column(place).max_rep_level() > 0) {
            anyhow::bail!("the column `{}` holds lists; export their elements as rows", names[list]);
        }
        let own_types = places.iter().map(|&place| own_type(place).map(Some)).collect::<Result<_>>()?;
        return Ok(Picked { places, own_types, presences: Vec::new() });
    }

    let mut picked = Picked { places: Vec::new(), own_types: Vec::new(), presences: Vec::new() };
    for pick in request.field_picks() {
        let found = place_of(file, pick, &names, request)
            .and_then(|place| place.map(|place| anyhow::Ok((place, own_type(place)?))).transpose());
        let column = found.as_ref().ok().copied().flatten();
        picked.places.push(column.filter(|_| pick.is_needed).map_or(ABSENT, |(place, _)| place));
        picked.own_types.push(column.map(|(_, own)| own));
        picked.presences.push(match found {
            Ok(Some((place, own))) => Presence::Column(facts(file, place, own)),
            Ok(None) => Presence::Absent,
            Err(error) => Presence::Unusable(error.to_string()),
        });
    }
    Ok(picked)
}

fn field_id(column: &ColumnDescriptor) -> Option<i32> {
    Some(column.self_type().get_basic_info()).filter(|info| info.has_id()).map(|info| info.id())
}

fn facts(file: &ParquetFile, place: usize, own_type: Type) -> ColumnFacts {
    let column = file.schema().column(place);
    let is_plain_integer = column.physical_type() == parquet::basic::Type::INT64
        && Meaning::of(&column) == Some(Meaning::Signed);
    let arrow = file.annotation(arrow_schema::KEY).filter(|_| is_plain_integer);
    let unit = arrow.and_then(|schema| arrow_schema::duration_unit(schema, column.path().parts()));
    ColumnFacts {
        own_type: Some(own_type),
        place,
        is_nested: column.path().parts().len() > 1,
        field_id: field_id(&column),
        is_in_utc: matches!(column.logical_type_ref(), Some(LogicalType::Timestamp(time)) if time.is_adjusted_to_u_t_c),
        unit,
    }
}

pub fn short_names(file: &ParquetFile) -> Vec<String> {
    (0..file.schema().num_columns()).map(|place| short_name(file, place)).collect()
}

/// A column's path as people write it: without the steps that Parquet adds for a list.
fn short_name(file: &ParquetFile, place: usize) -> String {
    let column = file.schema().column(place);
    let mut steps = Vec::new();
    let mut group = file.schema().root_schema();
    let mut is_element = false;
    for step in column.path().parts() {
        let Some(field) = group.get_fields().iter().find(|field| field.name() == step) else { break };
        let is_list =
            matches!(group.get_basic_info().converted_type(), ConvertedType::LIST | ConvertedType::MAP);
        let is_wrapper = is_list
            && field.get_basic_info().has_repetition()
            && field.get_basic_info().repetition() == Repetition::REPEATED;
        if !is_wrapper && !is_element {
            steps.push(step.as_str());
        }
        // In the older lists of two levels the repeated group is the element itself, which its name tells.
        let is_two_levels = step == "array" || step.strip_suffix("_tuple") == Some(group.name());
        is_element = is_wrapper && field.is_group() && field.get_fields().len() == 1 && !is_two_levels;
        if field.is_group() {
            group = field;
        }
    }
    steps.join(".")
}

/// The place of the column with this number among those at the top level, if an index counts so and that is one column.
fn top_level(file: &ParquetFile, name: &str, request: &Request) -> Option<usize> {
    request.survey.filter(|survey| !survey.counts_leaves && request.source.header != Some(true))?;
    let number = numbered(name)?;
    let mut leaves =
        (0..file.schema().num_columns()).filter(|&leaf| file.schema().get_column_root_idx(leaf) == number);
    leaves.next().filter(|_| leaves.next().is_none())
}

fn place_of(file: &ParquetFile, pick: &Pick, names: &[String], request: &Request) -> Result<Option<usize>> {
    let name = pick.name.trim();
    let number = numbered(name).map(|place| top_level(file, name, request).unwrap_or(place));
    let number = number.filter(|&place| place < names.len());
    if number.is_some() && request.source.header != Some(true) {
        return Ok(number);
    }
    for is_short in [false, true] {
        for same in [str::eq, str::eq_ignore_ascii_case] {
            let own = |place: usize| if is_short { short_name(file, place) } else { names[place].clone() };
            let mut named = (0..names.len()).filter(|&place| same(own(place).trim(), name));
            if let Some(place) = named.next() {
                ensure!(named.next().is_none(), "several columns are named `{name}`; give its number");
                return Ok(Some(place));
            }
        }
    }
    // Writers differ in what they call the steps of a list, so a path that was taken from one file may be another's.
    let without_list_steps = |path: &str| {
        let is_list_step =
            |step: &&str| ["list", "element", "item", "array", "bag", "array_element"].contains(step);
        path.split('.')
            .enumerate()
            .filter(|(at, step)| *at == 0 || !is_list_step(step))
            .map(|(_, step)| step.to_lowercase())
            .collect::<Vec<_>>()
    };
    let is_in_list = |place: &usize| file.schema().column(*place).max_rep_level() > 0;
    let mut alike = (0..names.len())
        .filter(is_in_list)
        .filter(|&place| without_list_steps(&names[place]) == without_list_steps(name));
    if let Some(place) = alike.next() {
        ensure!(alike.next().is_none(), "several columns in lists may be `{name}`; give the number of one");
        return Ok(Some(place));
    }
    // A VARIANT, or a column of JSON text, has members that the schema does not show.
    let holds_it = |outer: &&str| {
        let is_outer = |other: &String| {
            [outer.to_string(), format!("{outer}.metadata")]
                .iter()
                .any(|path| other.eq_ignore_ascii_case(path))
        };
        names.iter().enumerate().any(|(place, other)| {
            is_outer(other) && file.schema().column(place).physical_type() == parquet::basic::Type::BYTE_ARRAY
        })
    };
    if let Some(outer) = name.match_indices('.').map(|(dot, _)| &name[..dot]).find(holds_it) {
        anyhow::bail!(
            "the column `{outer}` is a VARIANT or text, whose members are not read; export `{name}` as a column"
        );
    }
    if let Some(inner) =
        names.iter().find(|own| own.strip_prefix(name).is_some_and(|rest| rest.starts_with('.')))
    {
        anyhow::bail!("the column `{name}` has parts; name one of them, such as `{inner}`");
    }
    let has_id =
        |&place: &usize| pick.field_id.is_some() && field_id(&file.schema().column(place)) == pick.field_id;
    Ok((0..names.len()).find(has_id).or(number))
}
