#!/bin/sh
# Runs rustc, with libFuzzer's counters in the crates that decode. They would only slow the rest.
case $CARGO_PKG_NAME in
tracedoor-* | quick-xml | zip)
    exec "$@" -Cpasses=sancov-module \
        -Cllvm-args=-sanitizer-coverage-level=3 \
        -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
        -Cllvm-args=-sanitizer-coverage-pc-table \
        -Cllvm-args=-sanitizer-coverage-trace-compares
    ;;
*) exec "$@" ;;
esac
