package dashboard

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

func TestAThousandBenefactorsComeInPages(t *testing.T) {
	var status api.Status
	for i := range 1000 {
		status.Benefactors = append(status.Benefactors, api.Benefactor{Name: fmt.Sprintf("desk-%03d", i), State: api.Online})
	}
	status.Benefactors[700].State = api.Absent
	f := newFixture(t)
	f.api.HandleFunc(api.GetUptimes.Path, func(w http.ResponseWriter, _ *http.Request) { f.must(json.NewEncoder(w).Encode(api.Uptimes{})) })
	f.api.HandleFunc(api.GetStatus.Path, func(w http.ResponseWriter, _ *http.Request) { f.must(json.NewEncoder(w).Encode(status)) })
	f.login("admin", password)
	for query, want := range map[string]struct {
		rows  int
		first string
	}{
		"": {50, "700"}, "page=x": {50, "700"}, "page=2": {50, "049"}, "page=99": {50, "950"},
		"find=DESK-12": {10, "120"}, "find=desk-1&page=2": {50, "150"},
	} {
		rows := strings.Split(f.do("GET", "/benefactors?"+query, nil).Body.String(), "<bdi>desk-")[1:]
		if len(rows) != want.rows || !strings.HasPrefix(rows[0], want.first) {
			t.Errorf("%q: %d rows, %.3q", query, len(rows), rows)
		}
	}
}
