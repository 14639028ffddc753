package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/gleaner-grid/gleaner/internal/system/release"
)

func newManPages() *cobra.Command {
	return &cobra.Command{
		Use: "man-pages DIR", Short: "Write a man page for each command", Args: cobra.ExactArgs(1), Hidden: true,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			root := cmd.Root()
			root.DisableAutoGenTag = true
			// The default folder would otherwise be in the home of whoever builds the package.
			serve, _, _ := root.Find([]string{"serve"}) // it exists
			migrate, _, _ := root.Find([]string{"migrate"})
			serve.Flag("dir").DefValue, migrate.Flag("dir").DefValue = "~/.local/share/gleaner", "~/.local/share/gleaner"
			return doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "Gleaner " + release.Version(), Manual: "Gleaner"}, args[0])
		}),
	}
}
