package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newTrash() *cobra.Command {
	restore := query("restore PATH|ID", "Bring back the file last deleted or replaced at a path, or one by its id", cobra.ExactArgs(1), api.RestoreTrash,
		func(cmd *cobra.Command, args []string) (api.RestoreRequest, error) {
			return api.RestoreRequest{Item: storePath(args[0]), To: storePath(cmd.Flag("to").Value.String())}, nil
		}, func(w io.Writer, item api.Trashed) error {
			_, err := fmt.Fprintf(w, "Restored %s.\n", printable(string(item.Path)))
			if err == nil && item.NarrowedMode != "" {
				_, err = fmt.Fprintf(w, "Its mode is now %s, because the directories above it let more users in than its old ones are known to have.\n", item.NarrowedMode)
			}
			return err
		})
	restore.Flags().String("to", "", "path to give it (default: where it was)")

	empty := query("empty", "Delete what is in the trash for good", cobra.NoArgs, api.EmptyTrash,
		func(cmd *cobra.Command, _ []string) (api.EmptyRequest, error) {
			flags := parser{flags: cmd.Flags()}
			age := parsed(&flags, "older-than", units.ParseDuration)
			return api.EmptyRequest{OlderThanSeconds: int64(age / time.Second)}, flags.err
		}, func(w io.Writer, deleted api.Count) error {
			_, err := fmt.Fprintf(w, "Files deleted for good: %d.\n", deleted.Count)
			return err
		})
	empty.Flags().String("older-than", "0", "spare what was deleted more lately, such as 2d")

	return addConnectFlags(group("trash", "Look after deleted and replaced files",
		query("list [PATH]", "List the trash, oldest first", cobra.MaximumNArgs(1), api.ListTrash, pathRequest, printTrash), restore, empty))
}

func printTrash(w io.Writer, list api.List[api.Trashed]) error {
	return printList(w, list, []string{"ID", "DELETED", "BY", "SIZE", "PATH"}, func(item api.Trashed) []string {
		return []string{item.ID.String(), item.Deleted.Local().Format(time.DateTime), string(item.By), units.FormatBytes(item.Size), string(item.Path)}
	})
}
