package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/cmd/gleaner/internal/logging"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/server"
)

func newMigrate() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "migrate --to etcd|embedded --etcd URL,...",
		Short: "Move the metadata between a server's folder and etcd",
		Long: `Copy the metadata, compare the copy, and only then switch over. All servers must be
stopped. If it is interrupted, run it again. It takes the settings of serve.`,
		Example: "  gleaner migrate --to etcd --etcd https://etcd1:2379,https://etcd2:2379,https://etcd3:2379",
		Args:    cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			settings, err := conf.LoadServer(cmd.Flags(), os.LookupEnv)
			to := strings.ToLower(cmd.Flag("to").Value.String())
			switch {
			case err != nil:
				return err
			case to != "etcd" && to != "embedded":
				return fault.New(fault.Invalid, "give --to etcd or --to embedded")
			case len(settings.Etcd.Endpoints) == 0:
				return fault.New(fault.Invalid, "give etcd's URLs with --etcd")
			}
			log, err := logging.New(cmd.ErrOrStderr(), settings.Log.Level, settings.Log.Format)
			if err != nil {
				return err
			}
			moved, err := server.Migrate(cmd.Context(), settings, to == "etcd", log)
			if cmd.Context().Err() != nil && err != nil {
				return fault.New(fault.Interrupted, "interrupted; run the same command again")
			} else if err != nil {
				return err
			}
			with := map[string]string{"etcd": "with", "embedded": "without"}[to]
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Moved and verified %s. Now serve %s --etcd.\n", records(moved), with)
			return err
		}),
	}
	cmd.Flags().String("to", "", "where the metadata goes: etcd, or embedded for the folder --dir")
	conf.StoreFlags(cmd.Flags())
	return cmd
}
