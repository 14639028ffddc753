package main

import (
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newRecall() *cobra.Command {
	return addConnectFlags(group("recall", "Look after recalls from tape or an archive",
		query("list", "List the recalls", cobra.NoArgs, api.ListRecalls, noRequest, printRecalls),
		query("cancel OBJECT|PATH", "Cancel a recall; clients that wait for it are told to try again", cobra.ExactArgs(1), api.CancelRecall,
			func(_ *cobra.Command, args []string) (api.RecallRequest, error) {
				return api.RecallRequest{Item: storePath(args[0])}, nil
			}, say[api.Nothing]("Cancelled.")),
	))
}

func printRecalls(w io.Writer, list api.List[api.Recall]) error {
	return printList(w, list, []string{"OBJECT", "STATE", "FOR", "AWAITED", "FILES", "ERROR"}, func(r api.Recall) []string {
		paths := make([]string, len(r.Paths))
		for i, p := range r.Paths {
			paths[i] = string(p)
		}
		return []string{r.Object, r.State, units.FormatDuration(time.Since(r.Since).Round(time.Second)), yesNo(r.Awaited), strings.Join(paths, " "), r.Error}
	})
}
