use latewood_lab::manual::fill_in;

#[test]
fn only_the_text_between_an_exhibits_marks_is_replaced() {
    let page = |a, b| {
        format!(
            "top\n<!-- lab: a -->\n{a}\n<!-- /lab -->\n<!-- lab: b -->\n{b}\n<!-- /lab -->\nend"
        )
    };
    assert_eq!(fill_in(&page("1", "2"), "a", "new").unwrap(), page("new", "2"));
    assert_eq!(fill_in(&page("1", "2"), "b", "new").unwrap(), page("1", "new"));
}

#[test]
fn a_missing_mark_is_an_error_and_no_prose_is_lost() {
    let page = "<!-- lab: a -->\nprose\n<!-- lab: b -->\n<!-- /lab -->";
    let error = |name| fill_in(page, name, "new").unwrap_err().to_string();
    assert_eq!(error("a"), "<!-- lab: a --> has no <!-- /lab -->");
    assert_eq!(error("c"), "<!-- lab: c --> is missing");
}
