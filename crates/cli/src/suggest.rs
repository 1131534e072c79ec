//! Help with a mistyped name.

use crate::text::escape::{listed, quoted};

/// Says that there is no `kind` called `name`, and offers the nearest of `known`, or all of them.
pub(crate) fn unknown(kind: &str, name: &str, known: &[impl AsRef<str>]) -> String {
    let known = || known.iter().map(AsRef::as_ref);
    let distance = |to: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &to.to_lowercase());
    let nearest = known().min_by_key(|each| distance(each));
    let advice = match nearest {
        Some(near) if distance(near) <= near.len().div_ceil(3) => {
            format!("did you mean {}?", quoted(near))
        }
        Some(_) => format!("choose from {}", listed(known())),
        None => "there are none yet".to_owned(),
    };
    format!("there is no {kind} {}; {advice}", quoted(name))
}
