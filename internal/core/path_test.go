package core

import (
	"path"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestResolve(t *testing.T) {
	longest := strings.Repeat("/"+strings.Repeat("n", MaxName), MaxPath/(MaxName+1))
	for _, c := range []struct {
		text string
		want Path
		kind fault.Kind
	}{
		{text: "", want: "/a/b"},
		{text: "c//./d/", want: "/a/b/c/d"},
		{text: "../..", want: "/"},
		{text: "/x/../...", want: "/..."},
		{text: " \xff\\ ", want: "/a/b/ \xff\\ "},
		{text: longest, want: Path(longest)},
		{text: longest + "/n", kind: fault.BadName},
		{text: strings.Repeat("n", MaxName+1), kind: fault.BadName},
		{text: "../../../a", kind: fault.Permission},
		{text: "/..", kind: fault.Permission},
		{text: "a\x00", kind: fault.BadName},
		{text: "a\r", kind: fault.BadName},
		{text: "a\n", kind: fault.BadName},
	} {
		if got, err := Path("/a/b").Resolve(c.text); got != c.want || fault.KindOf(err) != c.kind {
			t.Errorf("%.40q: %.40q, %v", c.text, got, err)
		}
	}
}

func TestContainsGoesByWholeNames(t *testing.T) {
	for other, want := range map[Path]bool{"/a": true, "/a/b": true, "/ab": false, "/": false} {
		if Path("/a").Contains(other) != want || !Root.Contains(other) {
			t.Errorf("%s: want %v", other, want)
		}
	}
}

func FuzzResolve(f *testing.F) {
	f.Add("a/b", "../c")
	f.Add("", "/./\xff//..")
	f.Add("a", "../..")
	f.Fuzz(func(t *testing.T, from, text string) {
		dir, err := Root.Resolve(from)
		if err != nil {
			dir = Root
		}
		got, err := dir.Resolve(text)
		if err != nil {
			if !fault.Is(err, fault.BadName) && !fault.Is(err, fault.Permission) {
				t.Fatal(err)
			}
			return
		}
		want := path.Join(string(dir), text)
		if path.IsAbs(text) {
			want = path.Clean(text)
		}
		if string(got) != want || len(got) > MaxPath || strings.ContainsAny(want, "\x00\r\n") {
			t.Fatalf("got %q, want %q", got, want)
		}
		rebuilt := Root
		for _, name := range got.Names() {
			child := rebuilt.Child(name)
			if child.Dir() != rebuilt || child.Base() != name || !rebuilt.Contains(got) {
				t.Fatalf("%q does not come apart again", child)
			}
			rebuilt = child
		}
		if rebuilt != got {
			t.Fatalf("%q was rebuilt as %q", got, rebuilt)
		}
	})
}
