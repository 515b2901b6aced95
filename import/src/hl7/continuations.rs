//! Joins the lines of a segment that has a line break within a field, as a report's text often has.
//!
//! A stored message has CR at the end of every line, whatever ended that line in its file. So only
//! a line's own start can tell whether it begins a segment.

use crate::text::is_among;

/// The standard's segments. A site's own start with Z.
const SEGMENTS: &str = "OBX|OBR|PID|MSH|NTE|ORC|PV1|PV2|EVN|DG1|AL1|NK1|IN1|IN2|IN3|GT1|PD1|\
    ABS|ACC|ADD|ADJ|AFF|AIG|AIL|AIP|AIS|APR|ARQ|ARV|AUT|BHS|BLC|BLG|BPO|BPX|BTS|BTX|BUI|CDM|CDO|CER|\
    CM0|CM1|CM2|CNS|CON|CSP|CSR|CSS|CTD|CTI|CTR|DB1|DEV|DMI|DON|DPS|DRG|DSC|DSP|DST|ECD|ECR|EDU|EQL|\
    EQP|EQU|ERQ|ERR|FAC|FHS|FT1|FTS|GOL|GP1|GP2|GSC|GSP|GSR|IAM|IAR|IIM|ILT|INV|IPC|IPR|ISD|ITM|IVC|\
    IVT|LAN|LCC|LCH|LDP|LOC|LRL|MCP|MFA|MFE|MFI|MRG|MSA|NCK|NDS|NPU|NSC|NST|ODS|ODT|OH1|OH2|OH3|OH4|\
    OM1|OM2|OM3|OM4|OM5|OM6|OM7|OMC|ORG|ORO|OVR|PAC|PCE|PCR|PDA|PDC|PEO|PES|PKG|PM1|PMT|PR1|PRA|PRB|\
    PRC|PRD|PRT|PSG|PSH|PSL|PSS|PTH|PYE|QAK|QID|QPD|QRD|QRF|QRI|RCP|RDF|RDT|REL|RF1|RFI|RGS|RMI|ROL|\
    RQ1|RQD|RX1|RXA|RXC|RXD|RXE|RXG|RXO|RXR|RXV|SAC|SCD|SCH|SCP|SDD|SFT|SGH|SGT|SHP|SID|SLT|SPM|SPR|\
    STF|STZ|TCC|TCD|TQ1|TQ2|TXA|UAC|UB1|UB2|URD|URS|VAR|VND|VTQ";

fn starts_a_segment(line: &str, field: char) -> bool {
    let name = line.split(field).next().unwrap_or_default();
    let is_local = name.starts_with(['Z', 'z']) && name.bytes().all(|b| b.is_ascii_alphanumeric());
    name.len() == 3 && (is_local || is_among(name, SEGMENTS))
}

/// A line that starts with a time, such as `2024-03-24 10:15` or `[10:15]`.
fn is_logged(line: &str) -> bool {
    let start = line.as_bytes().get(..17).unwrap_or(line.as_bytes());
    start.first().is_some_and(|first| first.is_ascii_digit() || *first == b'[')
        && start.windows(3).any(|three| matches!(three, [b'0'..=b'9', b':', b'0'..=b'9']))
}

/// The message with LF for each break within a field, or None if it has no such break.
///
/// Lines are joined only as far as a separator shows that the segment goes on. Any others may be a
/// log's own words, which must not become part of a code or a status.
pub(super) fn joined(message: &str) -> Option<String> {
    let mut declared = message.get(3..)?.chars();
    let separators = [declared.next()?, declared.next()?];
    let mut breaks = Vec::new();
    let mut certain = 0;
    let mut before_last = 0;
    for (at, _) in message.match_indices('\r') {
        let line = message[at + 1..].split('\r').next().unwrap_or_default();
        if starts_a_segment(line, separators[0]) {
            breaks.truncate(certain);
            before_last = certain;
        } else {
            breaks.push(at);
            if line.contains(separators) {
                certain = breaks.len();
            }
        }
    }
    breaks.truncate(certain);
    // After the last segment, a log's lines may hold separators too, but no empty fields.
    let empty_field = String::from_iter([separators[0]; 2]);
    let is_log =
        |at: &usize| is_logged(&message[at + 1..]) && !message[*at..].contains(&empty_field);
    if breaks.get(before_last).is_some_and(is_log) {
        breaks.truncate(before_last);
    }
    if breaks.is_empty() {
        return None;
    }
    let mut bytes = message.as_bytes().to_vec();
    breaks.into_iter().for_each(|at| bytes[at] = b'\n');
    String::from_utf8(bytes).ok()
}
