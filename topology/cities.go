package topology

// continent is a zone of the generated world.
type continent struct {
	zone   string
	share  float64 // of the world's nodes, in percent
	cities []city
}

type city struct {
	name     string
	lat, lon float64
	weight   float64 // among the cities of its continent
}

// The shares and weights are rough judgements of where hosts are, which is not
// where people are. Changing anything here changes every seeded world.
var continents = []continent{
	{"eu", 30, []city{
		{"frankfurt", 50.11, 8.68, 9}, {"london", 51.51, -0.13, 9}, {"amsterdam", 52.37, 4.90, 7},
		{"paris", 48.86, 2.35, 7}, {"madrid", 40.42, -3.70, 4}, {"milan", 45.46, 9.19, 4},
		{"warsaw", 52.23, 21.01, 3}, {"stockholm", 59.33, 18.07, 3}, {"moscow", 55.76, 37.62, 4},
		{"dublin", 53.35, -6.26, 2}, {"zurich", 47.38, 8.54, 2}, {"vienna", 48.21, 16.37, 2},
		{"helsinki", 60.17, 24.94, 2}, {"bucharest", 44.43, 26.10, 2}, {"istanbul", 41.01, 28.98, 2},
		{"lisbon", 38.72, -9.14, 1},
	}},
	{"na", 30, []city{
		{"washington", 38.91, -77.04, 9}, {"new-york", 40.71, -74.01, 8}, {"san-francisco", 37.77, -122.42, 8},
		{"los-angeles", 34.05, -118.24, 6}, {"chicago", 41.88, -87.63, 6}, {"dallas", 32.78, -96.80, 5},
		{"seattle", 47.61, -122.33, 4}, {"atlanta", 33.75, -84.39, 3}, {"toronto", 43.65, -79.38, 3},
		{"miami", 25.76, -80.19, 2}, {"denver", 39.74, -104.99, 2}, {"boston", 42.36, -71.06, 2},
		{"montreal", 45.50, -73.57, 2}, {"mexico-city", 19.43, -99.13, 2}, {"vancouver", 49.28, -123.12, 1},
		{"ann-arbor", 42.28, -83.74, 1},
	}},
	{"as", 26, []city{
		{"tokyo", 35.68, 139.69, 9}, {"shanghai", 31.23, 121.47, 7}, {"beijing", 39.90, 116.41, 7},
		{"seoul", 37.57, 126.98, 6}, {"singapore", 1.35, 103.82, 6}, {"hong-kong", 22.32, 114.17, 5},
		{"mumbai", 19.08, 72.88, 4}, {"osaka", 34.69, 135.50, 3}, {"taipei", 25.03, 121.57, 3},
		{"delhi", 28.61, 77.21, 2}, {"bengaluru", 12.97, 77.59, 2}, {"jakarta", -6.21, 106.85, 2},
		{"bangkok", 13.76, 100.50, 2}, {"hanoi", 21.03, 105.85, 1}, {"dubai", 25.20, 55.27, 1},
		{"tel-aviv", 32.09, 34.78, 1},
	}},
	{"sa", 7, []city{
		{"sao-paulo", -23.55, -46.63, 8}, {"buenos-aires", -34.60, -58.38, 3}, {"rio-de-janeiro", -22.91, -43.17, 2},
		{"santiago", -33.45, -70.67, 2}, {"bogota", 4.71, -74.07, 2}, {"lima", -12.05, -77.04, 1},
	}},
	{"oc", 4, []city{
		{"sydney", -33.87, 151.21, 6}, {"melbourne", -37.81, 144.96, 4}, {"auckland", -36.85, 174.76, 2},
		{"perth", -31.95, 115.86, 1},
	}},
	{"af", 3, []city{
		{"johannesburg", -26.20, 28.05, 4}, {"cairo", 30.04, 31.24, 2}, {"lagos", 6.52, 3.38, 2},
		{"nairobi", -1.29, 36.82, 2}, {"cape-town", -33.92, 18.42, 2},
	}},
}
