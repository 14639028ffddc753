package gsi

import (
	"os"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const sampleGridMap = `# users
"/O=Grid/CN=Ann Lee" ann,shared, third # remark
	/O=Grid/CN=bob	bob
"/O=Grid/CN=Ann Lee" late
"/O=Grid/CN=Cy \"C\" #1" cy
"/DC=org/CN=Jos\xC3\xA9/Email=j@example.org" jose
"/CN=Zoë+USERID=z" zoe
"/CN=Pool" .atlas,real

"/CN=Open quote
/CN=No Quotes name
"/CN=No name"
“/CN=Curly” curly
"/CN=Last" last`

func TestMap(t *testing.T) {
	var utf16 strings.Builder
	for _, r := range "\ufeff" + sampleGridMap {
		utf16.Write([]byte{byte(r), byte(r >> 8)})
	}
	for form, text := range map[string]string{
		"plain":          sampleGridMap,
		"Notepad":        "\ufeff" + strings.ReplaceAll(sampleGridMap, "\n", "\r\n"),
		"UTF-16":         utf16.String(),
		"Latin-1 remark": sampleGridMap + "\n# Jos\xe9",
	} {
		t.Run(form, func(t *testing.T) {
			g := newGrid(t)
			write(g.GridMap(), text)
			for _, c := range []struct {
				subject     Subject
				wanted, got core.UserName
				why         string
			}{
				{"/O=Grid/CN=Ann Lee", "", "ann", ""},
				{"/O=Grid/CN=Ann Lee", "third", "third", ""},
				{"/O=Grid/CN=Ann Lee", "late", "late", ""},
				{"/O=Grid/CN=Ann Lee", "bob", "", `not mapped to "bob"`},
				{"/O=Grid/CN=Ann Lee", "remark", "", "not mapped to"},
				{"/O=Grid/CN=Ann", "", "", "not mapped"},
				{"/O=Grid/CN=Bob", "", "bob", ""},
				{`/O=Grid/CN=Cy "C" #1`, "", "cy", ""},
				{`/DC=org/CN=Jos\xC3\xA9/emailAddress=j@example.org`, "", "jose", ""},
				{`/CN=Zo\xC3\xAB+UID=z`, "", "zoe", ""},
				{"/CN=Pool", "", "", "pool account"},
				{"/CN=Pool", "real", "real", ""},
				{"/CN=No", "", "", "not mapped"},
				{"/CN=Last", "", "last", ""},
			} {
				got, err := g.site.Map(c.subject, c.wanted)
				expect(t, err, c.why)
				if got != c.got {
					t.Errorf("%s as %q: got %q", c.subject, c.wanted, got)
				}
			}
			for _, line := range []string{"10", "11", "12", "13"} {
				if log := g.log.String(); !strings.Contains(log, `"line":`+line) || strings.Count(log, "\n") != 4 {
					t.Fatalf("want four warnings, one for line %s:\n%s", line, log)
				}
			}
		})
	}
}

func TestMapFollowsTheFile(t *testing.T) {
	g := newGrid(t)
	for _, c := range []struct {
		change func()
		why    string
	}{
		{func() {}, "not mapped"},
		{func() { do(g.Map(string(ann), "ann")) }, ""},
		{func() { do(os.Remove(g.GridMap())); g.site = must(OpenSite(g.Dir, zerolog.Nop())) }, "no grid-mapfile"},
		{func() { do(g.Map(string(ann), "ann")) }, ""},
		{func() { do(os.Remove(g.GridMap())) }, "no grid-mapfile"},
	} {
		c.change()
		_, err := g.site.Map(ann, "")
		expect(t, err, c.why)
	}
}

func FuzzGridMap(f *testing.F) {
	f.Add([]byte(sampleGridMap))
	f.Add([]byte(`"/CN=a\\" b`))
	f.Fuzz(func(t *testing.T, data []byte) {
		all, _ := parseGridMap(data, zerolog.Nop())
		for key, names := range all {
			if again := Subject(key).key(); again != key {
				t.Fatalf("the key %q reads back as %q", key, again)
			}
			for _, name := range names {
				if name == "" || strings.ContainsAny(string(name), " \t\r\n\x00,/\"") {
					t.Fatalf("%s is mapped to %q", key, name)
				}
			}
		}
	})
}
