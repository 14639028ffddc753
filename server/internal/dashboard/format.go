package dashboard

import (
	"fmt"
	"html/template"
	"net/url"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
	"github.com/gleaner-grid/gleaner/provision"
)

func formats() template.FuncMap {
	return template.FuncMap{
		"bytes":   func(n core.Bytes) string { return spaced(units.FormatBytes(n)) },
		"rate":    rate,
		"count":   count,
		"counted": counted,
		"percent": percent,
		"age": func(t time.Time) string {
			return units.FormatDuration(max(time.Second, time.Since(t).Truncate(time.Second)))
		},
		"date":         func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04") },
		"name":         name,
		"path":         func(p api.Path) template.HTML { return name(string(p)) },
		"prose":        prose,
		"link":         fileLink,
		"mbps":         func(r core.Rate) string { return spaced(provision.Mbps(r)) },
		"nodeShare":    func(n float64) string { return spaced(provision.Share(n)) },
		"availability": provision.Availability,
	}
}

// spaced parts a number from its unit, with a space that does not break.
func spaced(quantity string) string {
	if unit := strings.IndexFunc(quantity, unicode.IsLetter); unit > 0 {
		return quantity[:unit] + "\u00a0" + quantity[unit:]
	}
	return quantity
}

func rate(r core.Rate) string { return spaced(units.FormatRate(r)) }

func count(n int) string { return message.NewPrinter(language.English).Sprint(n) }

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return count(n) + " " + noun
}

func percent(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }

// share returns how much of whole part is, from 0 to 1.
func share[N ~int | ~int64](part, whole N) float64 {
	if whole <= 0 {
		return 0
	}
	return max(0, min(1, float64(part)/float64(whole)))
}

// name shows text that a user chose, apart from the direction of the text around it.
func name(text string) template.HTML {
	return template.HTML("<bdi>" + template.HTMLEscapeString(visible.Text(text)) + "</bdi>")
}

// prose shows one of the server's messages, which put commands between backquotes.
func prose(text string) template.HTML {
	first, size := utf8.DecodeRuneInString(text)
	if unicode.IsLower(first) {
		text = string(unicode.ToUpper(first)) + text[size:]
	}
	html := ""
	for {
		before, rest, _ := strings.Cut(text, "`")
		command, after, closed := strings.Cut(rest, "`")
		if !closed {
			return template.HTML(html + template.HTMLEscapeString(visible.Text(text)))
		}
		html += template.HTMLEscapeString(visible.Text(before)) + "<code>" + template.HTMLEscapeString(visible.Text(command)) + "</code>"
		text = after
	}
}

func link(path string, query url.Values) string {
	return (&url.URL{Path: path, RawQuery: query.Encode()}).String()
}

// tone is a colour, by its class in the style sheet.
type tone string

const (
	good    tone = "good"
	warn    tone = "warn"
	bad     tone = "bad"
	neutral tone = "none"
)

// badge is a word or two on a colour.
type badge struct {
	Tone tone
	Text string
}
