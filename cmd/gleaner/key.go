package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

func newKey() *cobra.Command {
	rotate := query("rotate", "Replace the master key, and wrap every file's key anew", cobra.NoArgs, api.RotateMasterKey, noRequest, printRotatedKey)
	rotate.Long = `Replace the master key, and wrap every file's key anew. The store stays in use, and no
file's bytes are rewritten. If this is interrupted, the server finishes it by itself.
To have a copy of the new key before it is needed, run "gleaner key prepare" first.`
	return addConnectFlags(group("key", "Rotate the master key of encrypted files",
		query("prepare", "Make the next master key, so that it can be copied before the rotation", cobra.NoArgs, api.PrepareMasterKey, noRequest, printPreparedKey),
		rotate,
	))
}

func printPreparedKey(w io.Writer, key api.MasterKey) error {
	_, err := fmt.Fprintf(w, "The next master key (%s) is in %s on the server.\nKeep a copy elsewhere, and then run `gleaner key rotate`.\n", key.ID, printable(key.File))
	return err
}

func printRotatedKey(w io.Writer, r api.RotatedKey) error {
	if r.Resumed {
		fmt.Fprintln(w, "Finished a rotation that had been interrupted.")
	}
	fmt.Fprintf(w, "The new master key (%s) is in %s on the server.\n", r.Key.ID, printable(r.Key.File))
	fmt.Fprintf(w, "Keep a copy elsewhere now: a recovery needs it. File keys wrapped anew: %d.\n", r.Rewrapped)
	if r.Unreadable > 0 {
		fmt.Fprintf(w, "File keys that the old master key did not open either, and that are unchanged: %d.\n", r.Unreadable)
	}
	for _, server := range r.ServersBehind {
		fmt.Fprintf(w, "The server at %s has not taken the new key up yet; see its log.\n", printable(server))
	}
	fmt.Fprintf(w, "\nThe old key (%s) still opens backups, and copies of the durable tier, from before now.\n", r.OldKey.ID)
	fmt.Fprintln(w, "Files keep their own keys, so with one of those it also opens every file that existed then.")
	if r.OldKey.File != "" {
		fmt.Fprintf(w, "It is kept in %s.\n", printable(r.OldKey.File))
	}
	_, err := fmt.Fprintln(w, "Make a new backup. Then delete the older ones, and the old key with them.")
	return err
}
