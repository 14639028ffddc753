// Package release says which Gleaner this is.
package release

import "runtime/debug"

// Version is the tag or the commit that the program was built from, as Go records it.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
