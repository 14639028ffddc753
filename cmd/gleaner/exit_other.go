//go:build !unix

package main

// forbidCoreDumps does nothing here: only Unix has a limit on core dumps to set.
func forbidCoreDumps() {}
