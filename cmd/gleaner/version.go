package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/system/release"
)

func newVersion() *cobra.Command {
	return &cobra.Command{Use: "version", Short: "Print the version", Args: cobra.NoArgs, Run: func(cmd *cobra.Command, _ []string) {
		fmt.Fprintf(cmd.OutOrStdout(), "gleaner %s %s/%s %s\n", release.Version(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	}}
}
