#!/bin/bash
# Makes the stopped network of made-up patients that a release stores:
#
#     tests/released/store.sh target/release/tracedoor tests/released/3
#
# The story below is the third release's. For the next, tell one with whatever that release adds.
set -euo pipefail
[ $# = 2 ] || { echo "usage: $0 PROGRAM NEW-FOLDER" >&2; exit 2; }
[ ! -e "$2" ] || { echo "$2 exists, and a stored release is never changed" >&2; exit 1; }
program=$(realpath "$1") stored=$(realpath "$2") net=$(mktemp -d)
unset TRACEDOOR_HOME TRACEDOOR_PROXY
cd "$net"
trap '"$program" testnet down --dir "$net" >/dev/null 2>&1; rm -rf "$net"' EXIT

# Prints the JSON of a command that is run in a home. Its warnings are shown only if it fails.
json() {
    "$program" --json --timeout 120 --home "$@" 2>said || { cat said >&2; echo "failed: $*" >&2; exit 1; }
}
run() { json "$@" >/dev/null; }
# Prints the first value of a field that holds text.
field() { grep -o "\"$1\": *\"[^\"]*" | sed -n '1s/.*"//p'; }
join() {
    run node0 ca invite "--$1" "$2" --out invitation
    run "${2,,}" join invitation
    rm invitation
}
amend() {
    amendment=$(json node0 amend propose --reason Board "$@" | field amendment)
    run node1 amend approve "$amendment"
    run node2 amend approve "$amendment"
    run node0 amend wait "$amendment"
}

# The pool, before there are projects.
run node0 testnet up --dir . --key-period 30d --quota 1000
for owner in North South Lab; do join owner $owner; done
for user in Ada Grace Bo; do join user $user; done
printf '%s\n' patient,date,code 1,2019-05-01,Sepsis 3,2019-06-01,Sepsis >pool.csv
printf '%s\n' patient,date,code 7,2019-07-01,Sepsis >lab.csv
printf '%s\n' patient,date,code 8,2019-08-01,Gout >voided.csv
run north upload pool.csv --columns code --copies 2
run lab upload lab.csv --columns code --copies 2
run south upload voided.csv --columns code --copies 2
run south void "$(json south documents | field segment)" --force

# The amendments: one is cancelled, and one allows projects and erases a revoked owner.
cancelled=$(json node0 amend propose --projects required --reason Early | field amendment)
for node in node0 node1 node2; do run $node amend cancel "$cancelled" --reason Later; done
run node0 ca revoke Lab
amend --projects allowed --erase-owner Lab

# A project that goes on. Grace saves a key and is removed, and Bo is not admitted yet.
study=$(json north project create Bleeding --purpose "Made-up study" --ends 365d | field project)
for user in ada grace bo; do run $user project apply "$study" --out $user.application; done
run north project admit Bleeding ada.application grace.application --yes
run north project roll Bleeding --out earlier.roll
run north project contribute Bleeding
run south project roll "$study" --check earlier.roll
run south project contribute "$study" --until 200d

# North feeds a table within limits. Patient 5 has not consented, and 6 turns out to be 2.
header=id,patient,sex,birth_year,date,code,merged_into
printf '%s\n' $header a,1,F,1958,2021-06-01,140587, b,1,F,1958,2021-06-20,K92.2, \
    c,1,F,1958,2021-06-25,B20, d,2,F,1964,2022-06-01,140587, e,2,F,1964,2022-08-15,K92.2, \
    f,3,F,1950,2020-06-01,140587, g,3,F,1950,2020-06-02,K92.2, h,4,M,1950,2022-06-14,140587, \
    i,5,F,1940,2022-06-01,140587, j,6,F,1964,2022-07-01,J45, >export.csv
printf '%s\n' $header e,2,F,1964,2022-06-11,K92.2, k,6,F,1964,2022-07-02,J45,2 >delta.csv
printf '%s\n' 1 2 3 4 6 >consenting.txt
for file in export.csv delta.csv; do
    run north upload $file --project Bleeding --columns code --facts --shift-dates 30 --copies 2 \
        --withhold B20 --only-patients consenting.txt --feed ehr --key-column id
done
run north erase --patient 3 --yes
run north erase --patient 9 --yes
run north erase --patient 9 --undo

# South feeds FHIR, so that a delta can refer to this Patient and this Medication.
cat >south.ndjson <<'END'
{"resourceType":"Patient","id":"s1","gender":"female","birthDate":"1970-02-03"}
{"resourceType":"Medication","id":"m1","code":{"coding":[{"system":"http://www.nlm.nih.gov/research/umls/rxnorm","code":"140587","display":"celecoxib"}]}}
{"resourceType":"Condition","id":"c1","subject":{"reference":"Patient/s1"},"onsetDateTime":"2023-06-10","code":{"coding":[{"system":"http://hl7.org/fhir/sid/icd-10","code":"K92.2"}]}}
END
run south upload south.ndjson --project Bleeding --facts --feed ehr --copies 2

run grace trapdoor 140587 --project Bleeding --out grace.key
run north project remove Bleeding Grace --yes
run north project roll Bleeding --out present.roll

# A project that has ended. South has withdrawn from it, and North has not.
pilot=$(json north project create Pilot --purpose "Made-up pilot" --ends 30d | field project)
run ada project apply "$pilot" --out pilot.application
run north project admit Pilot pilot.application --yes
rm pilot.application
printf '%s\n' patient,date,code 1,2018-01-01,Asthma >pilot.csv
for owner in north south; do
    run $owner project contribute "$pilot"
    run $owner upload pilot.csv --project Pilot --columns code --copies 2
done
run ada trapdoor asthma --project Pilot --out pilot.key
run south project withdraw Pilot --yes
run north project end Pilot --yes

# What the reader, the owner and the tracers were told, to be compared with what they are told later.
cat >bleeding.json <<'END'
{
  "name": "Bleeding within 30 days of a first celecoxib",
  "index": {"name": "celecoxib", "codes": ["140587"]},
  "sex": "female",
  "age": {"min": 40},
  "require": [{"name": "bleed", "codes": ["K92*"], "days": [0, 30]}]
}
END
json ada search --question bleeding.json --project Bleeding --keys keys \
    --table patients.csv --events events.csv >answer.json
json ada codes --project Bleeding --keys keys >codes.json
json north patients --project Bleeding >pseudonyms.json
run south documents --project Bleeding --under k92.2 --keywords-out keywords.csv
request=$(json node0 trace request --project "$study" --reason Audit | field request)
run node1 trace approve "$request"
run node0 trace open "$request" --out report.json

echo 'these keys protect nothing at all' >passphrase
run node0 node backup node0.backup --passphrase-file passphrase
# This waits until every node has every block.
run node0 testnet up --dir .
run ada ledger export ledger.bin
run node0 testnet down --dir .
for node in node?; do run "$node" node check; done
date -u +%FT%TZ >stored-at

# The tests put free ports in the place of these.
moves=() port=21000
for address in $(sed -nE 's/^(api|peer|ops) = "127.0.0.1:([0-9]+)"/\2/p' node?/node.toml); do
    moves+=(-e "s/:$address\"/:PORT$((port++))\"/")
done
sed -i "${moves[@]}" -e s/:PORT/:/ ./*/node.toml ./*/members.toml
rm -rf said testnet-plan.toml ceremony node?/{ceremony,node.log,node.pid} {ada,grace}.application
# Git keeps no empty folder.
find . -type d -empty -delete
if grep -rlF -e "$net" -e "$program" .; then
    echo "those files name a path of this machine" >&2
    exit 1
fi
cp -r . "$stored"
