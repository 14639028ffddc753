// Package logging makes the process's logger. Whatever a client managed to put
// in a message or a field stays text: it cannot drive a terminal or forge a line.
package logging

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/rs/zerolog"
	"golang.org/x/term"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
)

const timeLayout = "2006-01-02T15:04:05.000Z07:00"

var levels = map[string]zerolog.Level{
	"trace": zerolog.TraceLevel, "debug": zerolog.DebugLevel, "": zerolog.InfoLevel, "info": zerolog.InfoLevel,
	"warn": zerolog.WarnLevel, "warning": zerolog.WarnLevel, "error": zerolog.ErrorLevel, "off": zerolog.Disabled,
}

// New returns a logger that is safe for concurrent use, whatever w is.
//
// The level is trace, debug, info, warn, error or off. The format is console,
// json or auto, which is console on a terminal and JSON elsewhere. Empty means
// info and auto. Colour is for terminals, unless the environment forbids it.
func New(w io.Writer, level, format string) (zerolog.Logger, error) {
	w = visible.Raw(w) // colours must pass, and the logger escapes for itself
	file, ok := w.(*os.File)
	return newLogger(w, level, format, ok && term.IsTerminal(int(file.Fd())))
}

func newLogger(w io.Writer, level, format string, terminal bool) (zerolog.Logger, error) {
	threshold, ok := levels[strings.ToLower(level)]
	if !ok {
		return zerolog.Nop(), fault.New(fault.Invalid, "%.40q is not a log level; use trace, debug, info, warn, error or off", level)
	}
	console := terminal
	switch strings.ToLower(format) {
	case "", "auto":
	case "console":
		console = true
	case "json":
		console = false
	default:
		return zerolog.Nop(), fault.New(fault.Invalid, "%.40q is not a log format; use auto, console or json", format)
	}
	var out io.Writer = &lineWriter{w: w}
	if console {
		out = zerolog.ConsoleWriter{
			Out:           out,
			NoColor:       !terminal || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb",
			TimeFormat:    time.DateTime,
			FormatPrepare: escapeUnquoted,
		}
	}
	// A hook gives milliseconds without a change to zerolog's global format.
	stamp := zerolog.HookFunc(func(e *zerolog.Event, _ zerolog.Level, _ string) {
		e.Str(zerolog.TimestampFieldName, time.Now().Format(timeLayout))
	})
	return zerolog.New(out).Level(threshold).Hook(stamp), nil
}

// escapeUnquoted escapes what the console writer prints as it is: names of
// fields, and the parts that come before them. It quotes values itself.
func escapeUnquoted(event map[string]any) error {
	for name, value := range event {
		if safe := escape(name, unicode.IsControl); safe != name {
			delete(event, name)
			event[safe] = value
		}
	}
	for _, name := range []string{zerolog.MessageFieldName, zerolog.LevelFieldName, zerolog.CallerFieldName} {
		if value, ok := event[name]; ok {
			event[name] = escape(fmt.Sprint(value), unicode.IsControl)
		}
	}
	return nil
}

// lineWriter writes one line at a time, and escapes the controls that JSON
// lets through.
type lineWriter struct {
	mu sync.Mutex
	w  io.Writer
}

func (l *lineWriter) Write(p []byte) (int, error) {
	line := p
	if bytes.ContainsFunc(p, isHighControl) {
		line = []byte(escape(string(p), isHighControl))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, err := l.w.Write(line); err != nil {
		return 0, err
	}
	return len(p), nil
}

func isHighControl(r rune) bool {
	return r >= unicode.MaxASCII && unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// escape writes the chosen runes as JSON would.
func escape(s string, chosen func(rune) bool) string {
	if !strings.ContainsFunc(s, chosen) {
		return s
	}
	var b strings.Builder
	for _, r := range s {
		if chosen(r) {
			fmt.Fprintf(&b, `\u%04x`, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}
