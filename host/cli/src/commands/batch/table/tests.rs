use serde_json::json;

use super::*;

fn order() -> Value {
    json!({
        "type": "object",
        "properties": {
            "id": {"type": "string"},
            "count": {"type": "integer", "minimum": 0},
            "price": {"type": ["number", "null"]},
            "paid": {"type": "boolean"},
            "due": {"type": "string", "format": "date"},
            "size": {"enum": ["S", "M"]},
            "code": {"anyOf": [{"type": "string"}, {"type": "integer"}]},
            "tags": {"type": "array"},
            "to": {"anyOf": [{"$ref": "#/$defs/Address"}, {"type": "null"}]},
        },
        "required": ["id"],
        "$defs": {"Address": {
            "properties": {"zip": {"type": "string"}, "floor": {"type": ["integer", "null"]}},
            "required": ["zip", "floor"],
        }},
    })
}

/// Returns the inputs, one on each line, or the error.
fn outcome(text: &str, schema: Value, flags: &TableFlags) -> String {
    match read(text, false, &[schema], flags) {
        Ok(table) => {
            let inputs = table.inputs.iter().map(|input| input.value.as_str());
            inputs.collect::<Vec<_>>().join("\n")
        }
        Err(error) => format!("{error:#}"),
    }
}

fn orders(text: &str) -> String {
    outcome(text, order(), &TableFlags::default())
}

#[test]
fn each_way_to_save_a_sheet_gives_the_same_input() {
    for text in [
        "id,price,paid\n007,1234.50,TRUE",
        "id;price;paid\n007;1234,50;true\n",
        "id;price;paid\n007;1.234,50;1\n",
        "sep=;\nid;price;paid\n007;1\u{a0}234,50;TRUE\n",
        "id\tprice\tpaid\n007\t1234.50\tTRUE\n",
        "\"id\",\"price\",\"paid\"\n\"007\",\"1,234.50\",\"TRUE\"\n",
        "\n,,,,\n,id,price,paid,\n\n,007,1234.50,TRUE,\n,,,,\n\u{1a}",
        "id,price,paid\n007,1234.50,TRUE,\n",
        "id, price, paid\n 007 , 1234.50, TRUE\n",
    ] {
        let expected = r#"{"id":"007","paid":true,"price":1234.50}"#;
        assert_eq!(orders(text), expected, "{text}");
    }
}

#[test]
fn cells_keep_their_digits_and_text() {
    assert_eq!(
        orders("id,count,price\n\" a,\n\"\"b\",123456789012345678901234,0.10000000000000000001"),
        r#"{"count":123456789012345678901234,"id":" a,\n\"b","price":0.10000000000000000001}"#
    );
    assert_eq!(
        orders("id,count,code,tags\n5\" nail,3.0,x1,[1.10]"),
        r#"{"code":"x1","count":3,"id":"5\" nail","tags":[1.10]}"#
    );
}

#[test]
fn an_empty_cell_is_a_missing_field_and_dots_reach_nested_fields() {
    assert_eq!(
        orders("id,price,to.zip,to.floor\na,,,\nb,,01,2\nc,,02,"),
        r#"{"id":"a"}
{"id":"b","to":{"floor":2,"zip":"01"}}
{"id":"c","to":{"floor":null,"zip":"02"}}"#
    );
}

#[test]
fn a_number_with_two_readings_needs_evidence_or_a_flag() {
    assert!(orders("id;price\na;1,234").contains("may be 1234 or 1.234"));
    assert!(orders("id;price\na;1.234\nb;2,5").contains("may be 1.234 or 1234"));
    assert!(orders("id;price\na;1,234\nb;2,5").contains(r#""price":1.234"#));
    assert!(orders("id,price\na,1.234").contains(r#""price":1.234"#));
    let flags = TableFlags {
        decimal: Some(DecimalMark::Point),
        ..TableFlags::default()
    };
    assert!(outcome("id;count\na;1,234", order(), &flags).contains(r#""count":1234"#));
    assert!(outcome("id;price\na;1,5", order(), &flags).contains("not a number"));
}

#[test]
fn a_mistake_is_named_with_its_row_and_column() {
    for (text, expected) in [
        ("id,count\n\"a\nb\",1\n\nc,x", "row 4, column B (`count`)"),
        ("id,count\na,\"1,234\"", "may be 1234 or 1.234"),
        ("id,count\na,1.000", "may be 1.000 or 1000"),
        ("id,count\na,1.2E+11", "has an exponent"),
        ("id,count\na,1.5", "not a whole number"),
        ("id,count\na,-1", "less than the minimum"),
        ("id,price\na,$5", "not a number"),
        ("id,price\na,NaN", "not a number"),
        ("id,paid\na,maybe", "not TRUE or FALSE"),
        ("id,due\na,01/02/2030", "not a date like"),
        ("id,size\na,XL", r#"not one of ["S","M"]"#),
        ("id,code\na,12", r#"may be "12" or 12"#),
        ("id,count\n,1", "row 2, column A (`id`): the cell is empty"),
        ("count\n1", "requires `id`"),
        ("id,to.floor\na,1", "requires `to.zip`"),
        ("id,Count\na,1", "did you mean `count`?"),
        ("id,tags.0\na,1", "`tags` has no fields"),
        ("id,count,id\na,1,b", "column C (`id`) are duplicates"),
        ("id,to,to.zip\na,,1", "set the same field"),
        ("id,count\na,1\nb", "row 3 has 1 cell"),
        ("id,count\na,1\nb,1,", "row 3 has 3 cells"),
        ("id,count,\na,1,2", "column C has a value in row 2"),
        ("id,count\na,1\nid,count", "row 3 repeats the header"),
        ("id\n\"a\nb\nc", "row 2, column A (line 2): a quote"),
        ("id\n\"a\"b", "row 2, column A (line 2): a quote"),
        ("id,count\na,1\nb,2\nTotal:,3", "seems to be a total"),
        ("Orders,\nid,count\na,1", "remove any title"),
        ("```csv\nid\na\n```", "a Markdown fence"),
        ("id,count;paid\n", "--delimiter"),
        ("1001\t3\n1002\t5", "add a header row"),
    ] {
        let message = orders(text);
        assert!(message.contains(expected), "{text}: {message}");
    }
}

#[test]
fn with_no_schema_cells_are_text_unless_a_flag_gives_a_type() {
    let flags = TableFlags {
        types: vec![("a.n".into(), Kind::Integer)],
        ignore: vec!["note".into()],
        ..TableFlags::default()
    };
    let table = read("No.,a.n,note\n1,2,x", false, &[], &flags).unwrap();
    assert_eq!(table.inputs[0].value.as_str(), r#"{"No.":"1","a":{"n":2}}"#);
    assert!(table.notes[0].contains("no schema for `No.`, so those cells are text"));
}

#[test]
fn an_input_that_is_one_value_takes_one_column() {
    let integers = |text| outcome(text, json!({"type": "integer"}), &TableFlags::default());
    assert_eq!(integers("n\n1\n2"), "1\n2");
    assert!(integers("n,m\n1,2").contains("the input is one value"));
}

#[test]
fn references_are_local_to_a_parameter_and_may_be_circular() {
    let schema = json!({"properties": {
        "a": {"$id": "a", "$ref": "#/$defs/N", "$defs": {"N": {"type": "integer"}}},
        "b": {"$id": "b", "anyOf": [{"$ref": "#"}, {"$ref": "#"}]},
    }});
    assert_eq!(
        outcome("a,b\n1,2", schema, &TableFlags::default()),
        r#"{"a":1,"b":"2"}"#
    );
}
