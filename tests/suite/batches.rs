//! `batch` reads its whole file before it starts a run, and a table gets the input's types.

use reprise_tests::{Rig, assert_mentions, items};

const ORDER: &str = "
name: order
form:
  type: object
  properties:
    id: {type: string}
    count: {type: integer}
    price: {type: number}
tasks: {}
output: $input
";

fn deploy(rig: &Rig, source: &str) {
    rig.cli(&["deploy", &rig.files.write("flow.yaml", source)])
        .succeeds();
}

#[test]
fn a_mistake_anywhere_in_the_file_starts_no_run() {
    let rig = Rig::folder();
    deploy(&rig, ORDER);
    for (name, text, phrase) in [
        ("a.txt", "1001\t3\n1002\t5\n", "line 1 has more than one"),
        ("a.tsv", "1001\t3\n1002\t5\n", "add a header row"),
        ("a.csv", "id,count\na,1\nb,1.2E+11\n", "row 3, column B"),
    ] {
        rig.cli(&["batch", "order", "--input", &rig.files.write(name, text)])
            .fails_with(&[name, phrase]);
    }
    assert!(items(&rig.cli(&["list", "--json"]).json()["runs"]).is_empty());
}

#[test]
fn a_table_has_a_run_for_each_row() {
    let rig = Rig::folder();
    deploy(&rig, ORDER);
    let sheet = "\u{feff}id;count;price\r\n007;9007199254740993;1,10\r\n;;\r\n\"é\r\nb\";;\r\n";
    let utf16: Vec<u8> = sheet.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let batch = rig.cli(&["batch", "order", "--wait", "--input"]);
    let report = batch
        .clone()
        .args(&[&rig.files.write("ORDERS.CSV", sheet)])
        .succeeds();
    assert_mentions(
        &report,
        &[
            r#"{"count":9007199254740993,"id":"007","price":1.10}"#,
            r#"{"id":"é\nb"}"#,
            r#""index":1,"row":4"#,
        ],
    );
    let piped = batch.args(&["-", "--format", "csv"]).stdin(utf16);
    assert_eq!(piped.succeeds(), report);
}

#[test]
fn json_values_in_a_file_named_csv_are_still_items() {
    let rig = Rig::folder();
    deploy(&rig, "name: same\ntasks: {}\noutput: $input");
    let batch = |text| rig.cli(&["batch", "same", "--input", &rig.files.write("a.csv", text)]);
    assert_eq!(items(&batch("1\n2\n").json()["items"]).len(), 2);
    batch("\"a\"\n\"b\"\n").fails_with(&["may be a header or an item", "--format"]);
}
