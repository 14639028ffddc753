package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/cmd/gleaner/internal/logging"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/server"
)

func newDonate() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "donate DIR",
		Short: "Lend a folder of this machine's disk to a store",
		Long: `Run a benefactor, which keeps chunks in DIR and sends them to clients.

The first time it needs --join and --space. The folder remembers the store, the
space, the floor, the name, the domain, the addresses and the ports, so afterwards
DIR is enough. To see, pause, shrink or withdraw it, use "gleaner donor".`,
		Example: "  gleaner donate ~/gleaner-donated --join TOKEN --space 200GB\n  gleaner donate ~/gleaner-donated",
		Args:    cobra.ExactArgs(1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			settings, err := conf.LoadBenefactor(cmd.Flags(), os.LookupEnv)
			if err != nil {
				return err
			}
			log, err := logging.New(cmd.ErrOrStderr(), settings.Log.Level, settings.Log.Format)
			if err != nil {
				return err
			}
			defer server.TendHeap()()
			return server.Donate(cmd.Context(), args[0], settings, log)
		}),
	}
	conf.BenefactorFlags(cmd.Flags())
	return cmd
}
