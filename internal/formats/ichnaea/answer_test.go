package ichnaea

import (
	"encoding/json"
	"errors"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/placelab"
)

func checkJSON[T Answer | Submitted | Failure](t *testing.T, body T, want string) {
	t.Helper()
	if got, err := json.Marshal(body); err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestAnswersAreSpelledAsClientsExpect(t *testing.T) {
	checkJSON(t, AnswerOf(placelab.Fix{Location: michord.Location{Lat: 48.1, Lon: -11.5}, Accuracy: 30, Beacons: 2}),
		`{"location":{"lat":48.1,"lng":-11.5},"accuracy":30}`)
	checkJSON(t, Submitted{}, `{}`)
	checkJSON(t, NotFound(),
		`{"error":{"errors":[{"domain":"geolocation","reason":"notFound","message":"Not found"}],"code":404,"message":"Not found"}}`)
	checkJSON(t, ParseError(errors.New("why")),
		`{"error":{"errors":[{"domain":"global","reason":"parseError","message":"why"}],"code":400,"message":"why"}}`)
}
