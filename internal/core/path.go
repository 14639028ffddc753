package core

import (
	"path"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Path is a clean, absolute path in the store. Its bytes are kept as given:
// no case folding and no Unicode normalisation.
type Path string

// Root is the top of the tree.
const Root Path = "/"

// Limits on names, in bytes. They are Linux's.
const (
	MaxName = 255
	MaxPath = 4096
)

// Resolve returns the path that text names from the directory p. It refuses a
// path that climbs above the root, and names that a listing could not carry.
func (p Path) Resolve(text string) (Path, error) {
	if strings.ContainsAny(text, "\x00\r\n") {
		return "", fault.New(fault.BadName, "a name may not hold NUL, CR or LF")
	}
	var names []string
	if !strings.HasPrefix(text, "/") {
		names = p.Names()
	}
	for name := range strings.SplitSeq(text, "/") {
		switch {
		case name == "" || name == ".":
		case name == "..":
			if len(names) == 0 {
				return "", fault.New(fault.Permission, "the path climbs above the root")
			}
			names = names[:len(names)-1]
		case len(name) > MaxName:
			return "", fault.New(fault.BadName, "a name may be at most %d bytes long", MaxName)
		default:
			names = append(names, name)
		}
	}
	resolved := "/" + strings.Join(names, "/")
	if len(resolved) > MaxPath {
		return "", fault.New(fault.BadName, "a path may be at most %d bytes long", MaxPath)
	}
	return Path(resolved), nil
}

// Names returns the path's elements; none for the root.
func (p Path) Names() []string {
	if p == Root {
		return nil
	}
	return strings.Split(string(p[1:]), "/")
}

// Dir returns the parent. The root is its own.
func (p Path) Dir() Path { return Path(path.Dir(string(p))) }

// Base returns the last element, or "/" for the root.
func (p Path) Base() string { return path.Base(string(p)) }

// Child returns the path of an entry of the directory p.
func (p Path) Child(name string) Path {
	if p == Root {
		return Path("/" + name)
	}
	return p + "/" + Path(name)
}

// Contains reports whether other is p or lies below it.
func (p Path) Contains(other Path) bool {
	return p == Root || other == p || strings.HasPrefix(string(other), string(p)+"/")
}
