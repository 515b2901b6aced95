#!/usr/bin/env bash
# Fuzzes one target: run.sh TARGET SECONDS [libFuzzer's options]. docs/testing.md lists the targets.
set -euo pipefail
cd "$(dirname "$0")"
target=${1:?name a target}
seconds=${2:?give the seconds}
shift 2
if [ ! -d "corpus/$target" ]; then
    echo "fuzz/corpus/$target is missing: check the name, or write the corpus as docs/testing.md says" >&2
    exit 2
fi
cargo build

# Many decoders read files, which is far quicker in memory.
scratch=$(mktemp -d -p /dev/shm 2>/dev/null || mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# The fuzzer cannot guess the words that a reader looks for, so it gets those in the reader's source.
case $target in
xml) sources=(import/src/{cda,fhir,xml,systems,event/status}) ;;
json) sources=(import/src/{fhir,systems,event/status}) ;;
hl7) sources=(import/src/{hl7,systems}) ;;
table | workbook) sources=(import/src/{table,date}) ;;
lists) sources=(import/src/{list,value_set,omop,release/patient_list,table/meaning,systems}) ;;
questions) sources=(question/src/{parse,codes} import/src/{event,systems,date}) ;;
workbench) sources=(ui/src/{readable,user/keywords}) ;;
*) sources=(crypto/src/encoding) ;;
esac
words=$(for source in "${sources[@]}"; do cat ../"$source".rs ../"$source"/*.rs 2>/dev/null || true; done |
    grep -v '^ *//' | grep -oE '"[^" ]+"?|\|[A-Za-z_]+' | grep -oE '[A-Za-z0-9_][A-Za-z0-9_.:/-]{0,45}' | sort -u)
case $target in
xml | workbench) forms='"&"\n"<&>"\n"<& value=\\"1\\"\/>"\n" &=\\"1\\""' ;;
workbook) forms='"&"\n"<c t=\\"str\\"><v>&<\/v><\/c>"' ;;
*) forms='"&"' ;;
esac
{ cat numbers-and-marks.dict; sed "s/.*/$forms/" <<<"$words"; } >"$scratch/dictionary"

mkdir -p "artifacts/$target"
TRACEDOOR_GROUP=$target TMPDIR=$scratch target/debug/tracedoor-fuzz "corpus/$target" \
    -dict="$scratch/dictionary" -artifact_prefix="artifacts/$target/" \
    -max_total_time="$seconds" -timeout=20 -print_final_stats=1 "$@"
