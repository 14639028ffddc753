package logging

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"sync"
	"testing"
	"unicode"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const awkward = "a\x1b[2J\r\nb\x7f\u009b\u202eé"

func TestConsoleShowsControlsAsText(t *testing.T) {
	t.Setenv("NO_COLOR", "1")
	var out bytes.Buffer
	log, _ := newLogger(&out, "info", "auto", true)
	log.Info().Str(awkward, awkward).Strs("list", []string{awkward}).Err(errors.New(awkward)).Msg(awkward)
	line := strings.TrimSuffix(out.String(), "\n")
	if !strings.Contains(line, ` INF a\u001b[2J`) || strings.ContainsFunc(line, func(r rune) bool { return !unicode.IsPrint(r) }) {
		t.Errorf("got %q", line)
	}
}

func TestColourIsForTerminals(t *testing.T) {
	t.Setenv("NO_COLOR", "")
	t.Setenv("TERM", "xterm")
	for _, terminal := range []bool{true, false} {
		var out bytes.Buffer
		log, _ := newLogger(&out, "info", "console", terminal)
		log.Info().Msg("hello")
		if strings.Contains(out.String(), "\x1b[") != terminal {
			t.Errorf("terminal %v: got %q", terminal, out.String())
		}
	}
}

func TestJSONLinesStayWholeAndExact(t *testing.T) {
	var out bytes.Buffer
	log, _ := New(&out, "WARN", "auto")
	var writers sync.WaitGroup
	for range 50 {
		writers.Go(func() {
			log.Info().Msg("below the level")
			log.Warn().Msg(awkward)
		})
	}
	writers.Wait()
	if n := strings.Count(out.String(), "\n"); n != 50 {
		t.Errorf("got %d lines", n)
	}
	for line := range strings.Lines(out.String()) {
		var event struct{ Message, Time string }
		if err := json.Unmarshal([]byte(line), &event); err != nil || event.Message != awkward || event.Time == "" || strings.Contains(line, "\u009b") {
			t.Fatalf("%q: %v", line, err)
		}
	}
}

func TestUnknownChoicesAreRefused(t *testing.T) {
	for _, c := range [][2]string{{"loud", "auto"}, {"info", "xml"}} {
		if _, err := New(new(bytes.Buffer), c[0], c[1]); !fault.Is(err, fault.Invalid) {
			t.Errorf("%v: got %v", c, err)
		}
	}
}
