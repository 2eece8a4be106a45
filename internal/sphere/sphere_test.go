package sphere

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/michord/michord"
)

func TestMetres(t *testing.T) {
	const degree = Farthest / 180
	for _, c := range []struct {
		a, b michord.Location
		want float64
	}{
		{michord.Location{Lat: 10, Lon: 5}, michord.Location{Lat: 11, Lon: 5}, degree},
		{michord.Location{Lon: 179.5}, michord.Location{Lon: -179.5}, degree},
		{michord.Location{Lat: 89, Lon: 0}, michord.Location{Lat: 89, Lon: 180}, 2 * degree},
		{michord.Location{Lat: 90, Lon: 12}, michord.Location{Lat: 90, Lon: -70}, 0},
		{michord.Location{Lat: 30, Lon: 40}, michord.Location{Lat: -30, Lon: -140}, Farthest},
	} {
		if got := Metres(c.a, c.b); math.Abs(got-c.want) > 0.5 {
			t.Errorf("%v to %v is %.1f m, want %.1f", c.a, c.b, got, c.want)
		}
	}
}

func TestMetresToBoxIsTheLeastOverAGrid(t *testing.T) {
	const steps = 40
	random := rand.New(rand.NewPCG(1, 2))
	place := func() michord.Location {
		return michord.Location{Lat: random.Float64()*180 - 90, Lon: random.Float64()*360 - 180}
	}
	for range 300 {
		p, a, b := place(), place(), place()
		sw := michord.Location{Lat: min(a.Lat, b.Lat), Lon: min(a.Lon, b.Lon)}
		ne := michord.Location{Lat: max(a.Lat, b.Lat), Lon: max(a.Lon, b.Lon)}
		tall, wide := (ne.Lat-sw.Lat)/steps, (ne.Lon-sw.Lon)/steps
		least := math.Inf(1)
		for i := range steps + 1 {
			for j := range steps + 1 {
				least = min(least, Metres(p, michord.Location{Lat: sw.Lat + float64(i)*tall, Lon: sw.Lon + float64(j)*wide}))
			}
		}
		if got, mesh := MetresToBox(p, sw, ne), (tall+wide)*Farthest/180; got > least+1e-3 || got < least-mesh {
			t.Fatalf("%v to the box %v, %v is %.0f m, and %.0f m by a grid", p, sw, ne, got, least)
		}
	}
}
