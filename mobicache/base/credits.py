"""The citation for each public data set. Reports print it wherever the data set's name or results appear."""

CREDITS = {
    "infocom": "Scott, Gass, Crowcroft, Hui, Diot and Chaintreau, CRAWDAD cambridge/haggle, doi:10.15783/C70011",
    "cambridge": "Leguay, Lindgren, Scott, Friedman and Crowcroft, CRAWDAD upmc/content",
    "workplace": "SocioPatterns; Génois et al., Network Science 3:326, 2015",
    "sfhh": "SocioPatterns; Génois and Barrat, EPJ Data Science 7:11, 2018",
    "workplace2015": "SocioPatterns; Génois and Barrat, EPJ Data Science 7:11, 2018",
    "hospital": "SocioPatterns; Vanhems et al., PLoS ONE 8:e73970, 2013",
    "hypertext": "SocioPatterns; Isella et al., Journal of Theoretical Biology 271:166, 2011",
    "primary_school": "SocioPatterns; Stehlé et al., PLoS ONE 6:e23176, 2011; "
    "Gemmetto et al., BMC Infectious Diseases 14:695, 2014",
    "high_school2011": "SocioPatterns; Fournet and Barrat, PLoS ONE 9:e107878, 2014",
    "high_school2012": "SocioPatterns; Fournet and Barrat, PLoS ONE 9:e107878, 2014",
    "high_school2013": "SocioPatterns; Mastrandrea et al., PLoS ONE 10:e0136497, 2015",
    "malawi": "SocioPatterns; Ozella et al., EPJ Data Science 10:46, 2021",
}
